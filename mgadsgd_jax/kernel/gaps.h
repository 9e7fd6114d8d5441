// The rows' weighted excess at many points, a tile of points at a time.
#pragma once

#include <memory>
#include <vector>

#include "losses.h"
#include "rows.h"
#include "threads.h"

constexpr int64_t kStripes = 32;  // of rows; fixed, so that the threads cannot change a sum
constexpr int64_t kBlockBytes = 128 << 10;  // of dense rows that stay cached for all tiles

template <class T, class Rows>
struct Excess {
  Rows features;
  Anchor<T> anchors;
  const T* weights;
  int64_t rows;
  Loss loss;

  // X is points × features × classes, less x* where `far` is 0.
  void at(const T* X, const T* far, int64_t points, T* totals, xla::ffi::ThreadPool& pool,
          int64_t cores, int64_t entries) const {
    const int64_t size = features.width * features.classes;
    const int64_t tiles = (points + kTile<T> - 1) / kTile<T>, padded = tiles * kTile<T>;
    const std::unique_ptr<Vec<T>[]> memory(new Vec<T>[size * padded / kWidth<T>]);
    T* const packed = reinterpret_cast<T*>(memory.get());
    share(pool, cores, size * padded, tiles, [&](int64_t tile) {
      T* to = packed + tile * size * kTile<T>;
      for (int64_t j = 0; j < size; ++j)
        for (int64_t p = tile * kTile<T>; p < (tile + 1) * kTile<T>; ++p)
          *to++ = p < points ? X[p * size + j] : 0;
    });
    std::vector<T> padded_far(padded);
    std::copy_n(far, points, padded_far.begin());

    // Dense rows are read once for all tiles. Sparse rows jump about in a tile,
    // so it goes first.
    const int64_t passes = Rows::kDense ? 1 : tiles, tiles_each = tiles / passes;
    const int64_t stripe = (rows + kStripes - 1) / kStripes;
    const int64_t fitting = kBlockBytes / (kTileRows * features.width * sizeof(T));
    const int64_t block = kTileRows * (Rows::kDense ? std::clamp<int64_t>(fitting, 1, 16) : 16);
    std::vector<double> sums(kStripes * padded);
    share(pool, cores, entries * padded, passes * kStripes, [&](int64_t task) {
      const int64_t pass = task / kStripes, part = task % kStripes;
      const int64_t end = std::min((part + 1) * stripe, rows);
      std::vector<T> z(kTileRows * features.classes * kTile<T>);
      for (int64_t first = part * stripe; first < end; first += block)
        for (int64_t tile = pass * tiles_each; tile < (pass + 1) * tiles_each; ++tile)
          add_block(first, std::min(first + block, end), packed + tile * size * kTile<T>,
                    &padded_far[tile * kTile<T>], z.data(), &sums[part * padded + tile * kTile<T>]);
    });
    for (int64_t p = 0; p < points; ++p) {
      double total = 0;
      for (int64_t part = 0; part < kStripes; ++part) total += sums[part * padded + p];
      totals[p] = T(total);
    }
  }

 private:
  void add_block(int64_t first, int64_t end, const T* tile, const T* far, T* z,
                 double* sums) const {
    const int64_t classes = features.classes;
    Vec<T> totals[2] = {};
    for (; first < end; first += kTileRows) {
      const int count = std::min<int64_t>(kTileRows, end - first);
      features.times_tile(first, count, tile, z);
      for (int r = 0; r < count; ++r)
        for (int half = 0; half < 2; ++half)
          totals[half] += weights[first + r] * of_row(z + r * classes * kTile<T> + half * kWidth<T>,
                                                      load(far + half * kWidth<T>),
                                                      anchors.from(first + r, classes));
    }
    for (int p = 0; p < kTile<T>; ++p) sums[p] += totals[p / kWidth<T>][p % kWidth<T>];
  }

  Vec<T> of_row(const T* products, Vec<T> far, Anchor<T> anchor) const {
    if (loss == kRidge) return ridge_excess(load(products), far, anchor);
    if (loss == kLogistic) return logistic_excess(load(products), far, anchor);
    return softmax_excess(products, far, anchor, features.classes, kTile<T>);
  }
};
