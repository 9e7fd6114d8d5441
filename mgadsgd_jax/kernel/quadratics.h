// A x for one node's symmetric matrix, in several lanes that read it together.
#pragma once

#include "pieces.h"

template <class T>
struct SymmetricProducts {
  static constexpr int kLanes = 4;

  const T *A, *x;
  T* result;
  int64_t d, lane_step;

  void in_lanes(int64_t lanes) const {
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
