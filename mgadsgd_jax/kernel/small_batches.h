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
    if (batch == 1)
      add_up(cover, first, nodes, std::integral_constant<int, 1>{}, rows, z);
    else
      add_up(cover, first, nodes, batch, rows, z);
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
    for (int64_t i = first, r = 0; i < first + nodes; ++i)
      for (const int end = r + batch; r < end; ++r) {
        const T *a = features.values + rows[r] * width, *x = X + i * width;
        auto total = beyond * Cover::get(a + last) * Cover::get(x + last);
        for (int64_t j = 0; j < whole; j += Cover::kSize)
          total += Cover::get(a + j) * Cover::get(x + j);
        if constexpr (Cover::kSize == 1)
          z[r] = total[0];
        else
          z[r] = sum<T>(total);
      }
  }

  template <class Cover, class Count>
  void add_up(Cover cover, int64_t first, int nodes, Count batch, const uint32_t* rows,
              const T* z) const {
    const int64_t width = cover.width, last = width - Cover::kSize;
    const T ridge = l2;
    for (int64_t i = first; i < first + nodes; ++i, rows += batch, z += batch) {
      const T *a[kSmallBatch], *x = X + i * width;
      T slopes[kSmallBatch], *g = G + i * width;
      for (int r = 0; r < batch; ++r)
        a[r] = features.values + rows[r] * width, slopes[r] = counts[i] ? weights[i] * z[r] : 0;
      const auto piece = [&](int64_t j) {
        auto total = ridge * Cover::get(x + j);
        for (int r = 0; r < batch; ++r) total += slopes[r] * Cover::get(a[r] + j);
        Cover::put(g + j, total);
      };
      for (int64_t j = 0; j < last; j += Cover::kSize) piece(j);
      piece(last);
    }
  }
};
