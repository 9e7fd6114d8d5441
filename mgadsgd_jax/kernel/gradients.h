// A node's gradient: draw a chunk of rows, predict, take the slopes, and add
// the rows up.
#pragma once

#include <vector>

#include "draws.h"
#include "losses.h"
#include "pieces.h"
#include "rows.h"

constexpr int64_t kChunkBytes = 128 << 10;  // of long dense rows

// One node in one lane.
template <class T, class Rows>
struct Node {
  Rows features;
  const T* labels;
  uint32_t first_row, rows;
  const uint32_t* key;
  T weight, l2;
  const T* x;
  T* gradient;
  T* table;  // of each row's last slopes, if the change in their sum is wanted; else null
  const uint32_t* order;  // in which an exact gradient takes the rows, or null
};

// From features × classes to classes × features, or back.
template <bool back, class T>
[[gnu::noinline]] void turn(const T* from, int64_t width, int64_t classes, T* to) {
  in_tiles<5>(0, classes, [=](auto size, int64_t first) {
    constexpr int kClasses = decltype(size)::value;
    for (int64_t j = 0; j < width; ++j)
#pragma GCC unroll 8
      for (int c = 0; c < kClasses; ++c) {
        const int64_t by_feature = j * classes + first + c, by_class = (first + c) * width + j;
        to[back ? by_feature : by_class] = from[back ? by_class : by_feature];
      }
  });
}

// Stores the slopes z, and leaves their weighted changes. A row drawn again changes by 0.
template <class T, class Rows>
void renew(const Node<T, Rows>& node, const uint32_t* rows, int count, T* z) {
  const int64_t classes = node.features.classes;
  for (int r = 0; r < count; ++r)
    for (int64_t c = 0; c < classes; ++c) {
      T &slope = z[c * kChunk + r], &stored = node.table[(rows[r] - node.first_row) * classes + c];
      const T change = slope - stored;
      stored = slope, slope = node.weight * change;
    }
}

template <class T, class Rows>
void add_chunk(const Node<T, Rows>& node, Loss loss, int64_t batch, int64_t first, int count, T* z,
               T* y) {
  const int64_t classes = node.features.classes;
  uint32_t rows[kChunk] = {};
  if (batch) {
    draw_below(node.key, node.rows, first, count, rows);
    for (int r = 0; r < count; ++r) rows[r] += node.first_row;
    node.features.prefetch(rows, count);
  } else if (node.order) {
    std::copy_n(node.order + node.first_row + first, count, rows);
  } else {
    for (int r = 0; r < kChunk; ++r) rows[r] = node.first_row + first + r;
  }
  if (!batch && !node.order && classes == 1)
    std::copy_n(node.labels + node.first_row + first, count, y);
  else
    for (int64_t c = 0; c < classes; ++c)
      for (int r = 0; r < count; ++r) y[c * kChunk + r] = node.labels[rows[r] * classes + c];
  node.features.times(rows, count, node.x, z);
  const T weight = node.table ? 1 : node.weight / (batch ? batch : node.rows);
  to_slopes(loss, z, y, count, weight, classes, kChunk);
  if (node.table) renew(node, rows, count, z);
  node.features.add_scaled(rows, count, z, node.gradient);
}

// Of one node in several lanes, which take each chunk in turn. A batch of 0 is
// every row.
template <class T, class Rows>
void node_gradients(std::vector<Node<T, Rows>>& lanes, Loss loss, int64_t batch) {
  const int64_t width = lanes[0].features.width, classes = lanes[0].features.classes;
  const int64_t size = width * classes;
  const bool turned = Rows::kDense && classes > 1;
  static thread_local std::vector<T> scratch;
  scratch.resize(2 * classes * kChunk + turned * 2 * size * lanes.size());
  T *z = scratch.data(), *y = z + classes * kChunk, *spare = y + classes * kChunk;

  static thread_local std::vector<T*> results;
  results.clear();
  int64_t most = 0;
  for (auto& node : lanes) {
    if (turned) {
      turn<false>(node.x, width, classes, spare);
      results.push_back(node.gradient);
      node.x = spare, node.gradient = spare + size, spare += 2 * size;
    }
    const T l2 = node.l2, *x = node.x;
    T* gradient = node.gradient;
    for (int64_t j = 0; j < size; ++j) gradient[j] = l2 * x[j];
    most = std::max<int64_t>(most, batch ? batch : node.rows);
  }

  const bool long_rows = Rows::kDense && width * kChunk * int64_t{sizeof(T)} > kChunkBytes;
  const int64_t chunk = long_rows ? 8 : kChunk;
  for (int64_t first = 0; first < most; first += chunk)
    for (const auto& node : lanes)
      if (const int64_t left = (batch ? batch : node.rows) - first; node.rows && left > 0)
        add_chunk(node, loss, batch, first, std::min(chunk, left), z, y);

  for (size_t lane = 0; lane < results.size(); ++lane)
    turn<true>(lanes[lane].gradient, width, classes, results[lane]);
}
