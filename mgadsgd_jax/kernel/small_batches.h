// The gradients of several nodes at once, whose minibatches of short dense rows together fill a
// chunk. Alone, each would wait for its draw, for its rows to arrive, and for its exponential.
#pragma once

#include "draws.h"
#include "losses.h"
#include "pieces.h"
#include "rows.h"

constexpr int kSmallBatch = 8, kShortRow = 512;

// One lane, with one class.
template <class T>
struct SmallBatches {
  DenseRows<T> features;
  const T *labels, *weights;
  const uint32_t *first_rows, *counts, *keys;
  T l2;
  const T* X;
  T* G;

  template <class Cover>
  void at(Cover cover, int64_t first, int nodes, Loss loss, int batch) const {
    uint32_t rows[kChunk];
    T z[kChunk] = {}, y[kChunk] = {};
    draw(first, nodes, batch, rows);
    features.prefetch(rows, nodes * batch);
    for (int r = 0; r < nodes * batch; ++r) y[r] = labels[rows[r]];
    predict(cover, first, nodes, batch, rows, z);
    to_slopes(loss, z, y, nodes * batch, T{1} / batch, 1, kChunk);
    in_tiles<kSmallBatch>(0, batch,
                          [&](auto size, int64_t) { add_up<size>(cover, first, nodes, rows, z); });
  }

 private:
  void draw(int64_t first, int nodes, int batch, uint32_t* rows) const {
    Generator generator;
    for (int i = 0; i < nodes; ++i) generator.add(keys + 2 * (first + i), 0, batch);
    generator.run();
    for (int64_t i = first, r = 0; i < first + nodes; ++i)
      for (const int end = r + batch; r < end; ++r) {
        const uint64_t bits = generator.x0[r] ^ generator.x1[r];
        rows[r] = counts[i] ? first_rows[i] + (bits * counts[i] >> 32) : 0;
      }
  }

  template <class Cover>
  void predict(Cover cover, int64_t first, int nodes, int batch, const uint32_t* rows, T* z) const {
    const int64_t width = cover.width, whole = (cover.count() - 1) * Cover::kSize;
    const int64_t last = width - Cover::kSize;
    typename Cover::Piece beyond{};  // 1 where the last piece does not overlap
    for (int j = 0; j < Cover::kSize; ++j) beyond[j] = last + j >= whole;
    const T* points[kChunk];
    for (int64_t i = first, r = 0; i < first + nodes; ++i)
      for (const int end = r + batch; r < end; ++r) points[r] = X + i * width;
    // A sum waits for its last term, so several take turns.
    in_tiles<4>(0, nodes * batch, [&](auto size, int64_t row) {
      constexpr int kRows = decltype(size)::value;
      const T *a[kRows], *x[kRows];
      typename Cover::Piece total[kRows];
#pragma GCC unroll 4
      for (int r = 0; r < kRows; ++r) {
        a[r] = features.values + rows[row + r] * width, x[r] = points[row + r];
        total[r] = beyond * Cover::get(a[r] + last) * Cover::get(x[r] + last);
      }
      for (int64_t j = 0; j < whole; j += Cover::kSize)
#pragma GCC unroll 4
        for (int r = 0; r < kRows; ++r) total[r] += Cover::get(a[r] + j) * Cover::get(x[r] + j);
#pragma GCC unroll 4
      for (int r = 0; r < kRows; ++r)
        if constexpr (Cover::kSize == 1)
          z[row + r] = total[r][0];
        else
          z[row + r] = sum<T>(total[r]);
    });
  }

  template <int batch, class Cover>
  void add_up(Cover cover, int64_t first, int nodes, const uint32_t* rows, const T* z) const {
    const int64_t width = cover.width;
    const T ridge = l2;
    for (int64_t i = first; i < first + nodes; ++i, rows += batch, z += batch) {
      const T *a[batch], *x = X + i * width;
      T slopes[batch], *g = G + i * width;
      for (int r = 0; r < batch; ++r)
        a[r] = features.values + rows[r] * width, slopes[r] = counts[i] ? weights[i] * z[r] : 0;
      for (int64_t piece = 0; piece < cover.count(); ++piece) {
        const int64_t j = cover.start(piece);
        auto total = ridge * Cover::get(x + j);
#pragma GCC unroll 8
        for (int r = 0; r < batch; ++r) total += slopes[r] * Cover::get(a[r] + j);
        Cover::put(g + j, total);
      }
    }
  }
};
