// Products with a few rows of a dense or a sparse matrix.
//
// `times` and `add_scaled` serve a gradient. Their numbers for the rows, z,
// have a line of kChunk for each class. `times_tile` serves the gap, at kTile
// points side by side. The inner loops are kept out of line, where their
// pointers fit in registers. But `prefetch` must be in line, or GCC takes it for a function
// with no effect, and drops it.
#pragma once

#include <algorithm>

#include "pieces.h"

constexpr int kChunk = 32;  // rows that are still in the cache when they are added up
template <class T>
constexpr int kTile = 2 * kWidth<T>;
constexpr int kTileRows = 6;  // with two vectors each, they fill the registers

// Call `work(size, first)` on groups of 8, 4 and 1, whose size is known to the
// compiler.
template <class Work>
inline void in_groups(int count, Work work) {
  int first = 0;
  for (; first + 8 <= count; first += 8) work(std::integral_constant<int, 8>{}, first);
  for (; first + 4 <= count; first += 4) work(std::integral_constant<int, 4>{}, first);
  for (; first < count; ++first) work(std::integral_constant<int, 1>{}, first);
}

// Here x and g are classes × features.
template <class T>
struct DenseRows {
  static constexpr bool kDense = true;
  const T* values;
  int64_t width, classes;

  [[gnu::always_inline]] void prefetch(const uint32_t* rows, int count) const {
    for (int r = 0; r < count; ++r) __builtin_prefetch(row(rows[r]));
  }

  void times(const uint32_t* rows, int count, const T* x, T* z) const {
    in_groups(count, [&](auto size, int first) {
      for (int64_t c = 0; c < classes; ++c)
        dots<size>(rows + first, x + c * width, z + c * kChunk + first);
    });
  }

  void add_scaled(const uint32_t* rows, int count, const T* z, T* g) const {
    in_groups(count, [&](auto size, int first) {
      for (int64_t c = 0; c < classes; ++c)
        add<size>(rows + first, z + c * kChunk + first, g + c * width);
    });
  }

  // The tile is features × classes × kTile, and z is kTileRows × classes ×
  // kTile.
  [[gnu::noinline]] void times_tile(int64_t first, int count, const T* tile, T* z) const {
    const T* a[kTileRows];
    for (int r = 0; r < kTileRows; ++r) a[r] = row(first + std::min(r, count - 1));
    const int64_t step = classes * kTile<T>;
    for (int64_t c = 0; c < step; c += kTile<T>) {
      Vec<T> left[kTileRows] = {}, right[kTileRows] = {};
      const T* x = tile + c;
      for (int64_t j = 0; j < width; ++j, x += step) {
        const Vec<T> x_left = load(x), x_right = load(x + kWidth<T>);
#pragma GCC unroll 8
        for (int r = 0; r < kTileRows; ++r) {
          left[r] += a[r][j] * x_left;
          right[r] += a[r][j] * x_right;
        }
      }
#pragma GCC unroll 8
      for (int r = 0; r < kTileRows; ++r) {
        store(z + r * step + c, left[r]);
        store(z + r * step + c + kWidth<T>, right[r]);
      }
    }
  }

 private:
  const T* row(int64_t index) const { return values + index * width; }

  template <int size>
  [[gnu::noinline]] void dots(const uint32_t* rows, const T* x, T* z) const {
    const T* a[size];
    Vec<T> totals[size] = {};
    for (int r = 0; r < size; ++r) a[r] = row(rows[r]);
    int64_t j = 0;
    for (; j + kWidth<T> <= width; j += kWidth<T>)
#pragma GCC unroll 8
      for (int r = 0; r < size; ++r) totals[r] += load(a[r] + j) * load(x + j);
    T products[size];
#pragma GCC unroll 8
    for (int r = 0; r < size; ++r) products[r] = sum<T>(totals[r]);
    for (; j < width; ++j)
#pragma GCC unroll 8
      for (int r = 0; r < size; ++r) products[r] += a[r][j] * x[j];
    std::copy_n(products, size, z);
  }

  template <int size>
  [[gnu::noinline]] void add(const uint32_t* rows, const T* z, T* g) const {
    const T* a[size];
    T scale[size];
    for (int r = 0; r < size; ++r) a[r] = row(rows[r]), scale[r] = z[r];
    // Two sums that wait neither for each other nor for g.
    const auto at = [&](auto cover, int64_t j) {
      typename decltype(cover)::Piece totals[2] = {};
#pragma GCC unroll 8
      for (int r = 0; r < size; ++r) {
        const auto term = scale[r] * cover.get(a[r] + j);
        totals[r % 2] = r < 2 ? term : totals[r % 2] + term;
      }
      cover.put(g + j, cover.get(g + j) + (totals[0] + totals[1]));
    };
    for_each_place<T>(width, at);
  }
};

// Here x and g are features × classes.
template <class T>
struct SparseRows {
  static constexpr bool kDense = false;
  const T* values;
  const uint32_t *columns, *starts, *lengths;
  int64_t width, classes;
  bool ones;  // whether all values are 1, so that a gradient need not read them

  [[gnu::always_inline]] void prefetch(const uint32_t* rows, int count) const {
    for (int r = 0; r < count; ++r) {
      const auto [a, column, length] = row(rows[r]);
      __builtin_prefetch(column), __builtin_prefetch(column + length);
      if (ones) continue;
      __builtin_prefetch(a), __builtin_prefetch(a + length / 2), __builtin_prefetch(a + length);
    }
  }

  [[gnu::noinline]] void times(const uint32_t* rows, int count, const T* x, T* z) const {
    if (classes == 1 && ones)
      for (int r = 0; r < count; ++r) z[r] = sum_at(row(rows[r]), x);
    else if (classes == 1)
      for (int r = 0; r < count; ++r) z[r] = dot(row(rows[r]), x, 1);
    else
      for (int r = 0; r < count; ++r)
        for (int64_t c = 0; c < classes; ++c) z[c * kChunk + r] = dot(row(rows[r]), x + c, classes);
  }

  [[gnu::noinline]] void add_scaled(const uint32_t* rows, int count, const T* z, T* g) const {
    if (classes == 1 && ones)
      for (int r = 0; r < count; ++r) add_at(row(rows[r]), z[r], g);
    else if (classes == 1)
      for (int r = 0; r < count; ++r) add(row(rows[r]), z[r], g, 1);
    else
      for (int r = 0; r < count; ++r)
        for (int64_t c = 0; c < classes; ++c) add(row(rows[r]), z[c * kChunk + r], g + c, classes);
  }

  [[gnu::noinline]] void times_tile(int64_t first, int count, const T* tile, T* z) const {
    const int64_t step = classes * kTile<T>;
    for (int r = 0; r < count; ++r) {
      const auto [a, column, length] = row(first + r);
      for (int64_t c = 0; c < step; c += kTile<T>) {
        Vec<T> left{}, right{};
        for (int64_t e = 0; e < length; ++e) {
          const T* x = tile + column[e] * step + c;
          left += a[e] * load(x);
          right += a[e] * load(x + kWidth<T>);
        }
        store(z + r * step + c, left);
        store(z + r * step + c + kWidth<T>, right);
      }
    }
  }

 private:
  struct Row {
    const T* values;
    const uint32_t* columns;
    int64_t length;
  };

  Row row(int64_t index) const {
    return {values + starts[index], columns + starts[index], lengths[index]};
  }

  static T sum_at(Row row, const T* x) {
    const uint32_t *column = row.columns, *const end = column + row.length;
    T total = 0, other = 0;
    for (; end - column >= 4; column += 4)
      total += x[column[0]] + x[column[1]], other += x[column[2]] + x[column[3]];
    if (row.length & 2) total += x[column[0]] + x[column[1]];
    return total + (row.length & 1 ? other + x[end[-1]] : other);
  }

  static void add_at(Row row, T amount, T* g) {
    const uint32_t *column = row.columns, *const end = column + row.length;
    for (; end - column >= 4; column += 4)
      for (int e = 0; e < 4; ++e) g[column[e]] += amount;
    if (row.length & 2) g[column[0]] += amount, g[column[1]] += amount;
    if (row.length & 1) g[end[-1]] += amount;
  }

  // Entries go in pairs, which a vector can multiply at once.
  typedef T Pair __attribute__((vector_size(2 * sizeof(T))));

  static Pair pair_at(const T* from) {
    Pair pair;
    std::memcpy(&pair, from, sizeof pair);
    return pair;
  }

  static T dot(Row row, const T* x, int64_t stride) {
    const auto [a, column, length] = row;
    const auto products = [&, a = a, column = column](int64_t e) {
      return pair_at(a + e) * Pair{x[column[e] * stride], x[column[e + 1] * stride]};
    };
    Pair total{}, other{};
    int64_t e = 0;
    for (; e + 4 <= length; e += 4) total += products(e), other += products(e + 2);
    if (length & 2) total += products(e);
    total += other;
    return total[0] + total[1] + (length & 1 ? a[length - 1] * x[column[length - 1] * stride] : 0);
  }

  // A row's columns are distinct, so a pair may be read before either is
  // written.
  static void add(Row row, T scale, T* g, int64_t stride) {
    const auto [a, column, length] = row;
    const auto add_pair = [&, a = a, column = column](int64_t e) {
      T &first = g[column[e] * stride], &second = g[column[e + 1] * stride];
      const Pair sums = Pair{first, second} + scale * pair_at(a + e);
      first = sums[0], second = sums[1];
    };
    int64_t e = 0;
    for (; e + 4 <= length; e += 4) add_pair(e), add_pair(e + 2);
    if (length & 2) add_pair(e);
    if (length & 1) g[column[length - 1] * stride] += scale * a[length - 1];
  }
};
