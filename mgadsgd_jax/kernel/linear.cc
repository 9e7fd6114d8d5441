// The calls on a linear model: the nodes' gradients, the same against SAGA's table, and the excess
// at many points.
//
// Shapes and types are checked here. A sparse matrix's indices are checked when its problem is
// built, and the kit makes the order of its rows.

#include <optional>

#include "gaps.h"
#include "gradients.h"
#include "operands.h"
#include "small_batches.h"
#include "threads.h"

namespace ffi = xla::ffi;

namespace {

constexpr int64_t kRowWork = 32;  // a row's draw and exponential, in multiplications

// What a call on the data begins with. A dense matrix has no columns, starts and
// lengths.
struct Call {
  ffi::ThreadPool& pool;
  int64_t cores;
  Loss loss;
  bool ones;
  Buffer values, columns, starts, lengths;

  bool dense() const { return from_end(starts, 1) == 0; }
};

template <class T, class Rows>
class Features {
 public:
  Features(const Call& call, const Lanes& lanes, int64_t rows, int64_t width, int64_t classes)
      : entries(Rows::kDense ? rows * width : from_end(call.values, 1)),
        values_("values", call.values, lanes, {entries}),
        columns_("columns", call.columns, lanes, {Rows::kDense ? 0 : entries}),
        starts_("row starts", call.starts, lanes, {Rows::kDense ? 0 : rows}),
        lengths_("row lengths", call.lengths, lanes, {Rows::kDense ? 0 : rows}),
        width_(width),
        classes_(classes),
        ones_(call.ones) {
    require(rows > 0 && width > 0 && classes > 0, "size");
    require(call.loss == kSoftmax || classes == 1, "number of classes");
  }

  Rows operator[](int64_t lane) const {
    if constexpr (Rows::kDense)
      return {values_[lane], width_, classes_};
    else
      return {values_[lane], columns_[lane], starts_[lane], lengths_[lane],
              width_,        classes_,       ones_};
  }

  bool shared() const {
    return values_.shared && columns_.shared && starts_.shared && lengths_.shared;
  }

  const int64_t entries;

 private:
  Operand<const T> values_;
  Operand<const uint32_t> columns_, starts_, lengths_;
  int64_t width_, classes_;
  bool ones_;
};

struct Gradients {
  int64_t batch;
  Buffer labels, first_rows, counts, weights, order, l2, keys, X, G;
  const Buffer* table = nullptr;  // nodes x rows x classes, which is updated in place

  template <class T, class Rows>
  void run(const Call& call) const {
    const Lanes lanes(G, 3);
    const int64_t n = from_end(G, 3), width = from_end(G, 2), classes = from_end(G, 1);
    const int64_t rows = from_end(labels, 2), size = width * classes;
    const Features<T, Rows> A(call, lanes, rows, width, classes);
    const Operand<const T> y("labels", labels, lanes, {rows, classes}),
        weight("weights", weights, lanes, {n}), ridge("l2", l2, lanes, {}),
        x("iterates", X, lanes, {n, width, classes});
    const Operand<const uint32_t> first("first rows", first_rows, lanes, {n}),
        count("counts", counts, lanes, {n}), key("keys", keys, lanes, {batch ? n : 0, 2});
    const Operand<T> g("gradients", G, lanes, {n, width, classes});
    const bool ordered = from_end(order, 1) > 0;
    const Operand<const uint32_t> in_order("order", order, lanes, {ordered * rows});
    require(batch >= 0, "batch");
    const int64_t places = table ? from_end(*table, 2) : rows;
    std::optional<Operand<T>> stored;
    if (table) {
      stored.emplace(Operand<T>("table", *table, lanes, {n, places, classes}));
      require(int64_t(table->element_count()) == lanes.count * n * places * classes, "table");
    }
    if (!lanes.count) return;

    for (int64_t lane = 0; lane < (first.shared && count.shared ? 1 : lanes.count); ++lane)
      for (int64_t i = 0; i < n; ++i)
        require(int64_t{first[lane][i]} + count[lane][i] <= rows && count[lane][i] <= places,
                "rows of a node");
    const int64_t used = batch ? n * batch : rows;
    const int64_t work =
        lanes.count * (used * (A.entries / rows * classes + kRowWork) + n * size / 2);
    if constexpr (Rows::kDense)
      if (batch && batch <= kSmallBatch && width <= kShortRow && call.loss != kSoftmax && !table) {
        const int64_t together = kChunk / batch, each = parts(n, together);
        return share(call.pool, call.cores, work, lanes.count * each, [&](int64_t task) {
          const int64_t lane = task / each, i = task % each * together;
          const SmallBatches<T> nodes{A[lane],      y[lane],     weight[lane],
                                      first[lane],  count[lane], key[lane],
                                      *ridge[lane], x[lane],     g[lane]};
          with_pieces<T>(width, [&](auto cover) {
            nodes.at(cover, i, std::min(together, n - i), call.loss, batch);
          });
        });
      }

    std::vector<Node<T, Rows>> at_node_0;
    for (int64_t lane = 0; lane < lanes.count; ++lane)
      at_node_0.push_back({A[lane], y[lane], 0, 0, key[lane], 0, *ridge[lane], x[lane], g[lane],
                           table ? (*stored)[lane] : nullptr, ordered ? in_order[lane] : nullptr});
    share(call.pool, call.cores, work, n, [&](int64_t i) {
      static thread_local std::vector<Node<T, Rows>> nodes;
      nodes = at_node_0;
      for (int64_t lane = 0; lane < lanes.count; ++lane) {
        auto& node = nodes[lane];
        node.first_row = first[lane][i], node.rows = count[lane][i], node.weight = weight[lane][i];
        node.key += batch ? 2 * i : 0, node.x += i * size, node.gradient += i * size;
        if (table) node.table += i * places * classes;
      }
      node_gradients(nodes, call.loss, batch);
    });
  }
};

struct Excesses {
  Buffer predictions, chances, offsets, weights, X, far, totals;

  template <class T, class Rows>
  void run(const Call& call) const {
    const Lanes lanes(totals, 1);
    const int64_t points = from_end(totals, 1), rows = from_end(weights, 1);
    const int64_t width = from_end(X, 2), classes = from_end(X, 1);
    const Features<T, Rows> A(call, lanes, rows, width, classes);
    const Operand<const T> z("predictions", predictions, lanes, {rows, classes}),
        chance("chances", chances, lanes, {rows, classes}),
        offset("offsets", offsets, lanes, {rows}), weight("weights", weights, lanes, {rows}),
        x("points", X, lanes, {points, width, classes}), is_far("far", far, lanes, {points});
    const Operand<T> total("totals", totals, lanes, {points});
    const bool same_rows =
        A.shared() && z.shared && chance.shared && offset.shared && weight.shared;
    const int64_t together = same_rows && x.separate && is_far.separate ? lanes.count : 1;
    for (int64_t lane = 0; points && lane < lanes.count; lane += together) {
      const Anchor<T> anchors{z[lane], chance[lane], offset[lane]};
      const Excess<T, Rows> excess{A[lane], anchors, weight[lane], rows, call.loss};
      excess.at(x[lane], is_far[lane], together * points, total[lane], call.pool, call.cores,
                A.entries);
    }
  }
};

template <class T, class Work>
void run_in(const Call& call, const Work& work) {
  if (call.dense())
    work.template run<T, DenseRows<T>>(call);
  else
    work.template run<T, SparseRows<T>>(call);
}

// Every call's first four operands are the matrix; `make` turns the others into
// its work.
template <size_t operands, class Make>
ffi::Error run(ffi::ThreadPool& pool, int64_t cores, int64_t loss, int64_t ones,
               ffi::RemainingArgs given, Make make) {
  return reporting_failure([&] {
    require(given.size() == operands, "number of operands");
    require(kRidge <= loss && loss <= kSoftmax, "loss");
    const auto at = [&](size_t place) { return given.get<Buffer>(place).value(); };
    const Call call{pool, cores, Loss(loss), ones != 0, at(0), at(1), at(2), at(3)};
    if (call.values.element_type() == ffi::DataType::F64)
      run_in<double>(call, make(at));
    else
      run_in<float>(call, make(at));
  });
}

ffi::Error gradients(ffi::ThreadPool pool, int64_t cores, int64_t loss, int64_t ones,
                     ffi::RemainingArgs given, ffi::Result<Buffer> G, int64_t batch) {
  return run<12>(pool, cores, loss, ones, given, [&](auto at) {
    return Gradients{batch, at(4), at(5), at(6), at(7), at(8), at(9), at(10), at(11), *G};
  });
}

// The last operand and the last result are one buffer.
ffi::Error renewals(ffi::ThreadPool pool, int64_t cores, int64_t loss, int64_t ones,
                    ffi::RemainingArgs given, ffi::Result<Buffer> G, ffi::Result<Buffer> table,
                    int64_t batch) {
  return run<13>(pool, cores, loss, ones, given, [&](auto at) {
    require(at(12).untyped_data() == table->untyped_data(), "table");
    return Gradients{batch, at(4), at(5), at(6), at(7), at(8), at(9), at(10), at(11), *G, &*table};
  });
}

ffi::Error excesses(ffi::ThreadPool pool, int64_t cores, int64_t loss, int64_t ones,
                    ffi::RemainingArgs given, ffi::Result<Buffer> totals) {
  return run<10>(pool, cores, loss, ones, given, [&](auto at) {
    return Excesses{at(4), at(5), at(6), at(7), at(8), at(9), *totals};
  });
}

auto on_data() {
  return ffi::Ffi::Bind()
      .Ctx<ffi::ThreadPool>()
      .Attr<int64_t>("cores")
      .Attr<int64_t>("loss")
      .Attr<int64_t>("ones")
      .RemainingArgs()
      .Ret<Buffer>();
}

}  // namespace

XLA_FFI_DEFINE_HANDLER_SYMBOL(mgadsgd_gradients, gradients, on_data().Attr<int64_t>("batch"));
XLA_FFI_DEFINE_HANDLER_SYMBOL(mgadsgd_renewals, renewals,
                              on_data().Ret<Buffer>().Attr<int64_t>("batch"));
XLA_FFI_DEFINE_HANDLER_SYMBOL(mgadsgd_excesses, excesses, on_data());
