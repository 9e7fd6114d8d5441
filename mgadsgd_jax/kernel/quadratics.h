// A x for one node's symmetric matrix, in several lanes that read it together.
#pragma once

#include "pieces.h"

template <class T>
struct SymmetricProducts {
  static constexpr int kLanes = 4, kLeastHalved = 24 * kWidth<T>;

  const T *A, *x;
  T* result;
  int64_t d, lane_step;

  void in_lanes(int64_t lanes) const {
    if (lanes == 1 && d >= kLeastHalved) return from_lower_half();
    with_pieces<T>(d, [&](auto cover) {
      in_tiles<kLanes>(0, lanes, [&](auto together, int64_t lane) {
        constexpr int kTogether = decltype(together)::value;
        in_tiles<kTogether == 1 ? 6 : 3>(0, cover.count(), [&](auto size, int64_t piece) {
          tile<kTogether, size>(cover, lane, piece);
        });
      });
    });
  }

 private:
  // One lane's time goes to reading A, so each entry below the diagonal serves twice.
  void from_lower_half() const {
    std::fill_n(result, d, T{0});
    in_tiles<std::min(4, kWidth<T>)>(0, d, [&](auto size, int64_t i) { band<size>(i); });
  }

  // These rows, as far as the end of the square on the diagonal that they lie in.
  template <int size>
  void band(int64_t i) const {
    const int64_t width = d, square = i - i % kWidth<T>;
    const T *a = A + i * width, *point = x;
    T *y = result, factors[size];
    std::copy_n(x + i, size, factors);
    Vec<T> along[size] = {};
    for (int64_t j = 0; j < square; j += kWidth<T>) {
      Vec<T> down = load(y + j);
#pragma GCC unroll 4
      for (int r = 0; r < size; ++r) {
        const Vec<T> entries = load(a + r * width + j);
        __builtin_prefetch(a + (r + size) * width + j + kWidth<T>);
        along[r] += entries * load(point + j), down += factors[r] * entries;
      }
      store(y + j, down);
    }
    for_each_place<T>(std::min<int64_t>(kWidth<T>, width - square), [&](auto cover, int64_t j) {
      auto down = cover.get(y + square + j);
      for (int r = 0; r < size; ++r) down += factors[r] * cover.get(a + r * width + square + j);
      cover.put(y + square + j, down);
    });
#pragma GCC unroll 4
    for (int r = 0; r < size; ++r) y[i + r] += sum<T>(along[r]);
  }

  // By symmetry A x is a sum of rows, which needs no sum across a vector.
  template <int lanes, int size, class Cover>
  [[gnu::noinline]] void tile(Cover cover, int64_t first_lane, int64_t first_piece) const {
    typename Cover::Piece total[lanes][size] = {};
    int64_t starts[size];
    for (int p = 0; p < size; ++p) starts[p] = cover.start(first_piece + p);
    const T *row = A, *factors = x + first_lane * lane_step;
    for (int64_t j = 0; j < d; ++j, row += d) {
      typename Cover::Piece a[size];
#pragma GCC unroll 8
      for (int p = 0; p < size; ++p) a[p] = Cover::get(row + starts[p]);
      __builtin_prefetch(row + starts[size - 1] + 64 / sizeof(T));
      __builtin_prefetch(row + starts[size - 1] + 128 / sizeof(T));
#pragma GCC unroll 4
      for (int l = 0; l < lanes; ++l)
#pragma GCC unroll 8
        for (int p = 0; p < size; ++p) total[l][p] += factors[l * lane_step + j] * a[p];
    }
#pragma GCC unroll 4
    for (int l = 0; l < lanes; ++l)
#pragma GCC unroll 8
      for (int p = 0; p < size; ++p)
        Cover::put(result + (first_lane + l) * lane_step + starts[p], total[l][p]);
  }
};
