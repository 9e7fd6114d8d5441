// The calls on plain arrays: random numbers, functions, products, a round of gossip,
// copying rows, and top-k. Those on real numbers are structs, whose `run` takes their type.

#include <numeric>

#include "draws.h"
#include "functions.h"
#include "gossip.h"
#include "largest.h"
#include "operands.h"
#include "quadratics.h"
#include "rows.h"
#include "threads.h"

namespace ffi = xla::ffi;

namespace {

constexpr int64_t kBlockWork = 8, kFunctionWork = 10, kGaussianWork = 16;  // in multiplications
constexpr int64_t kTask = 2048;                                            // of those numbers

void fold_in(const Buffer& keys, const Buffer& number, const Buffer& result) {
  const Lanes lanes(result, 2);
  const int64_t n = from_end(result, 2);
  const Operand<const uint32_t> key("keys", keys, lanes, {n, 2}), k("number", number, lanes, {});
  const Operand<uint32_t> folded("result", result, lanes, {n, 2});
  const int64_t together = k.shared && key.separate ? lanes.count : 1;
  for (int64_t lane = 0; lane < lanes.count; lane += together)
    fold_into(key[lane], together * n, *k[lane], folded[lane]);
}

void blocks(ffi::ThreadPool& pool, int64_t cores, const Buffer& keys, const Buffer& result) {
  const Lanes lanes(result, 2);
  const int64_t count = from_end(result, 1), total = lanes.count * count;
  const Operand<const uint32_t> key("keys", keys, lanes, {2});
  const Operand<uint32_t> drawn("result", result, lanes, {2, count});
  require(key.separate && count <= UINT32_MAX, "keys");
  share(pool, cores, total * kBlockWork, parts(total, kTask), [&](int64_t task) {
    draw_blocks(key[0], count, task * kTask, std::min(total, (task + 1) * kTask), drawn[0]);
  });
}

void function_of(ffi::ThreadPool& pool, int64_t cores, const Buffer& X, const Buffer& result,
                 int64_t which) {
  constexpr int64_t kPiece = 64;  // a rare number makes its whole piece be looked through
  const Lanes lanes(result, 0);
  const Operand<const double> x("numbers", X, lanes, {});
  const Operand<double> y("result", result, lanes, {});
  require(x.separate && kExp <= which && which <= kInverseErf, "function");
  share(pool, cores, lanes.count * kFunctionWork, parts(lanes.count, kTask), [&](int64_t task) {
    const double* from = x[0];
    double* to = y[0];
    const int64_t end = std::min(lanes.count, (task + 1) * kTask);
    for (int64_t i = task * kTask; i < end; i += kPiece)
      evaluate(Function(which), from + i, to + i, std::min(kPiece, end - i));
  });
}

struct Gaussians {
  Buffer keys, result;

  template <class T>
  void run(ffi::ThreadPool& pool, int64_t cores) const {
    const Lanes lanes(result, 1);
    const int64_t d = from_end(result, 1), total = lanes.count * d;
    const Operand<const uint32_t> key("keys", keys, lanes, {2});
    const Operand<T> drawn("result", result, lanes, {d});
    require(key.separate, "keys");
    share(pool, cores, total * kGaussianWork, parts(total, kTask), [&](int64_t task) {
      draw_gaussians(key[0], d, task * kTask, std::min(total, (task + 1) * kTask), drawn[0]);
    });
  }
};

struct Products {
  Buffer matrices, X, result;

  template <class T>
  void run(ffi::ThreadPool& pool, int64_t cores) const {
    const Lanes lanes(result, 2);
    const int64_t n = from_end(result, 2), d = from_end(result, 1);
    const Operand<const T> A("matrices", matrices, lanes, {n, d, d}), x("points", X, lanes, {n, d});
    const Operand<T> product("result", result, lanes, {n, d});
    const int64_t together = A.shared && x.separate ? lanes.count : 1;
    share(pool, cores, lanes.count * n * d * d / 4, n, [&](int64_t i) {
      for (int64_t lane = 0; lane < lanes.count; lane += together)
        SymmetricProducts<T>{A[lane] + i * d * d, x[lane] + i * d, product[lane] + i * d, d, n * d}
            .in_lanes(together);
    });
  }
};

// Each of n matrices, or its transpose, times a vector of its own.
struct MatrixVectors {
  Buffer matrices, X, result;
  bool transposed;

  template <class T>
  void run(ffi::ThreadPool& pool, int64_t cores) const {
    const Lanes lanes(result, 2);
    const int64_t n = from_end(matrices, 3), rows = from_end(matrices, 2),
                  d = from_end(matrices, 1);
    const int64_t in = transposed ? rows : d, out = transposed ? d : rows;
    const Operand<const T> A("matrices", matrices, lanes, {n, rows, d}),
        x("vectors", X, lanes, {n, in});
    const Operand<T> product("result", result, lanes, {n, out});
    const int64_t together = A.shared ? std::max<int64_t>(lanes.count, 1) : 1;
    const int64_t step = together > 1 && d > 64 ? 8 : kChunk;  // rows that stay near for all lanes
    uint32_t in_order[kChunk];
    std::iota(in_order, in_order + kChunk, 0);
    share(
        pool, cores, lanes.count * n * rows * d / 2, lanes.count / together * n, [&](int64_t task) {
          const int64_t first = task / n, i = task % n;
          for (int64_t lane = first; transposed && lane < first + together; ++lane)
            std::fill_n(product[lane] + i * d, d, T{0});
          for (int64_t row = 0; row < rows; row += step) {
            const DenseRows<T> chunk{A[first] + (i * rows + row) * d, d, 1};
            const int count = std::min(step, rows - row);
            for (int64_t lane = first; lane < first + together; ++lane)
              if (transposed)
                chunk.add_scaled(in_order, count, x[lane] + i * rows + row, product[lane] + i * d);
              else
                chunk.times(in_order, count, x[lane] + i * d, product[lane] + i * rows + row);
          }
        });
  }
};

// The sources are trusted, since the kit has laid them out.
struct Gossip {
  Buffer slot_sources, slot_weights, targets, sources, weights, leaks, X, result;
  bool mixes;

  template <class T>
  void run(ffi::ThreadPool& pool, int64_t cores) const {
    constexpr int64_t kNodes = 128, kPieces = 2 * kGossipTile,
                      kRowEntries = 1 << 14;                      // of one task
    constexpr int64_t kFewNeighbours = 6, kLeastRowVectors = 12;  // for `in_rows`
    const Lanes lanes(result, 2);
    const int64_t n = from_end(result, 2), width = from_end(result, 1);
    const int64_t slots = from_end(slot_sources, 2), links = from_end(targets, 1);
    const bool leaking = from_end(leaks, 1) > 0;
    const Operand<const uint32_t> in_slot("slots", slot_sources, lanes, {slots, n}),
        to("targets", targets, lanes, {links}), from("sources", sources, lanes, {links});
    const Operand<const T> slot_weight("slots' weights", slot_weights, lanes, {slots, n}),
        weight("weights", weights, lanes, {links}), leak("leaks", leaks, lanes, {leaking * n}),
        x("rows", X, lanes, {n, width});
    const Operand<T> sum("result", result, lanes, {n, width});
    if (!lanes.count || !width) return;
    const auto round = [&](int64_t lane) {
      const T* own_leaks = leaking ? leak[lane] : nullptr;
      return Round<T>{n,
                      width,
                      slots,
                      links,
                      in_slot[lane],
                      to[lane],
                      from[lane],
                      slot_weight[lane],
                      weight[lane],
                      own_leaks,
                      x[lane],
                      sum[lane],
                      mixes};
    };
    const int64_t work = lanes.count * width * ((slots + 2) * n + links) / 4;
    if (slots * n + links <= kFewNeighbours * n && width >= kLeastRowVectors * kWidth<T>) {
      const int64_t nodes = parts(kRowEntries, width), down = parts(n, nodes);
      return share(pool, cores, work, lanes.count * down, [&](int64_t task) {
        const int64_t i = task % down * nodes;
        round(task / down).in_rows(i, std::min(n, i + nodes));
      });
    }
    const bool same = in_slot.shared && to.shared && from.shared && slot_weight.shared &&
                      weight.shared && leak.shared && x.separate;
    const int64_t together = same ? lanes.count : 1;
    with_pieces<T>(width, [&](auto cover) {
      const int64_t pieces = together * cover.count();
      const int64_t across = parts(pieces, kPieces), down = parts(n, kNodes);
      share(pool, cores, work, lanes.count / together * down * across, [&](int64_t task) {
        const int64_t i = task / across % down * kNodes, piece = task % across * kPieces;
        round(task / across / down)
            .in_strips(cover, i, std::min(n, i + kNodes), piece, std::min(pieces, piece + kPieces));
      });
    });
  }
};

// Rows of any type, by their places in a table.
void copy_rows(const Buffer& table, const Buffer& places, const Buffer& result) {
  const Lanes lanes(result, 2);
  const int64_t count = from_end(result, 2), rows = from_end(table, 2);
  const Operand<const uint32_t> place("places", places, lanes, {count});
  const size_t bytes = from_end(table, 1) * ffi::ByteWidth(table.element_type());
  require(result.size_bytes() == lanes.count * count * bytes, "result");
  const Operand<const char> source("table", table, lanes, {rows, from_end(table, 1)});
  char* to = static_cast<char*>(result.untyped_data());
  for (int64_t lane = 0; lane < lanes.count; ++lane) {
    const uint32_t* chosen = place[lane];
    const char* from = source[lane];
    for (int64_t r = 0; r < count; ++r, to += bytes) {
      require(chosen[r] < rows, "place");
      if (r + 8 < count) __builtin_prefetch(from + std::min<int64_t>(chosen[r + 8], rows) * bytes);
      std::memcpy(to, from + chosen[r] * bytes, bytes);
    }
  }
}

struct TopK {
  Buffer X, result;
  int64_t k;

  template <class T>
  void run(ffi::ThreadPool&, int64_t) const {
    const Lanes lanes(result, 1);
    const int64_t d = from_end(result, 1);
    const Operand<const T> x("vectors", X, lanes, {d});
    const Operand<T> kept("result", result, lanes, {d});
    require(0 < k && k <= d, "k");
    for (int64_t lane = 0; lane < lanes.count; ++lane) keep_largest(x[lane], d, k, kept[lane]);
  }
};

template <class Work>
ffi::Error run_on_arrays(ffi::ThreadPool& pool, int64_t cores, const Work& work) {
  return reporting_failure([&] {
    if (work.result.element_type() == ffi::DataType::F64)
      work.template run<double>(pool, cores);
    else
      work.template run<float>(pool, cores);
  });
}

ffi::Error folded_keys(Buffer keys, Buffer number, ffi::Result<Buffer> result) {
  return reporting_failure([&] { fold_in(keys, number, *result); });
}

ffi::Error random_blocks(ffi::ThreadPool pool, int64_t cores, ffi::Result<Buffer> result,
                         Buffer keys) {
  return reporting_failure([&] { blocks(pool, cores, keys, *result); });
}

ffi::Error function(ffi::ThreadPool pool, int64_t cores, ffi::Result<Buffer> result, Buffer X,
                    int64_t which) {
  return reporting_failure([&] { function_of(pool, cores, X, *result, which); });
}

ffi::Error rows(Buffer table, Buffer places, ffi::Result<Buffer> result) {
  return reporting_failure([&] { copy_rows(table, places, *result); });
}

ffi::Error gaussians(ffi::ThreadPool pool, int64_t cores, ffi::Result<Buffer> result, Buffer keys) {
  return run_on_arrays(pool, cores, Gaussians{keys, *result});
}

ffi::Error products(ffi::ThreadPool pool, int64_t cores, ffi::Result<Buffer> result, Buffer A,
                    Buffer X) {
  return run_on_arrays(pool, cores, Products{A, X, *result});
}

ffi::Error matrix_vectors(ffi::ThreadPool pool, int64_t cores, ffi::Result<Buffer> result, Buffer A,
                          Buffer X, int64_t transposed) {
  return run_on_arrays(pool, cores, MatrixVectors{A, X, *result, transposed != 0});
}

ffi::Error gossip(ffi::ThreadPool pool, int64_t cores, ffi::Result<Buffer> result,
                  ffi::RemainingArgs given, int64_t mixes) {
  if (given.size() != 7) return ffi::Error::InvalidArgument("gossip takes 7 operands");
  const auto at = [&](size_t place) { return given.get<Buffer>(place).value(); };
  return run_on_arrays(
      pool, cores, Gossip{at(0), at(1), at(2), at(3), at(4), at(5), at(6), *result, mixes != 0});
}

ffi::Error top_k(ffi::ThreadPool pool, int64_t cores, ffi::Result<Buffer> result, Buffer X,
                 int64_t k) {
  return run_on_arrays(pool, cores, TopK{X, *result, k});
}

auto on_arrays() {
  return ffi::Ffi::Bind().Ctx<ffi::ThreadPool>().Attr<int64_t>("cores").Ret<Buffer>();
}

}  // namespace

XLA_FFI_DEFINE_HANDLER_SYMBOL(mgadsgd_fold_in, folded_keys,
                              ffi::Ffi::Bind().Arg<Buffer>().Arg<Buffer>().Ret<Buffer>());
XLA_FFI_DEFINE_HANDLER_SYMBOL(mgadsgd_blocks, random_blocks, on_arrays().Arg<Buffer>());
XLA_FFI_DEFINE_HANDLER_SYMBOL(mgadsgd_function, function,
                              on_arrays().Arg<Buffer>().Attr<int64_t>("which"));
XLA_FFI_DEFINE_HANDLER_SYMBOL(mgadsgd_matrix_vectors, matrix_vectors,
                              on_arrays().Arg<Buffer>().Arg<Buffer>().Attr<int64_t>("transposed"));
XLA_FFI_DEFINE_HANDLER_SYMBOL(mgadsgd_rows, rows,
                              ffi::Ffi::Bind().Arg<Buffer>().Arg<Buffer>().Ret<Buffer>());
XLA_FFI_DEFINE_HANDLER_SYMBOL(mgadsgd_gaussians, gaussians, on_arrays().Arg<Buffer>());
XLA_FFI_DEFINE_HANDLER_SYMBOL(mgadsgd_products, products, on_arrays().Arg<Buffer>().Arg<Buffer>());
XLA_FFI_DEFINE_HANDLER_SYMBOL(mgadsgd_gossip, gossip,
                              on_arrays().RemainingArgs().Attr<int64_t>("mixes"));
XLA_FFI_DEFINE_HANDLER_SYMBOL(mgadsgd_top_k, top_k, on_arrays().Arg<Buffer>().Attr<int64_t>("k"));
