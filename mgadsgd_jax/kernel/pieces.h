// Covering a row with pieces of one size, so that no loop has a remainder.
#pragma once

#include <algorithm>

#include "vectors.h"

// The last piece overlaps the one before, so a result must never be added to in place.
template <class T, int size>
struct Pieces {
  static constexpr int kSize = size;
  typedef T Piece __attribute__((vector_size(size * sizeof(T))));

  int64_t width;

  int64_t count() const { return (width + kSize - 1) / kSize; }
  int64_t start(int64_t piece) const { return std::min(piece * kSize, width - kSize); }

  static Piece get(const T* from) {
    Piece piece;
    std::memcpy(&piece, from, sizeof piece);
    return piece;
  }
  static void put(T* to, Piece piece) { std::memcpy(to, &piece, sizeof piece); }
};

// Call `work(pieces)` with whole vectors, or with single numbers if a row is shorter than one.
template <class T, class Work>
inline void with_pieces(int64_t width, Work work) {
  if (width >= kWidth<T>)
    work(Pieces<T, kWidth<T>>{width});
  else
    work(Pieces<T, 1>{width});
}

// Call `work(pieces, start)` on whole vectors and then on single numbers, with no overlap.
template <class T, class Work>
inline void for_each_place(int64_t width, Work work) {
  int64_t j = 0;
  for (; j + kWidth<T> <= width; j += kWidth<T>) work(Pieces<T, kWidth<T>>{width}, j);
#pragma GCC unroll 1
  for (; j < width; ++j) work(Pieces<T, 1>{width}, j);
}

// Call `work(size, first)` on groups of `kMost` and one smaller group, of a size known when
// compiling.
template <int kMost, class Work>
inline void in_tiles(int64_t first, int64_t end, Work work) {
  for (; first + kMost <= end; first += kMost) work(std::integral_constant<int, kMost>{}, first);
  if constexpr (kMost > 1) in_tiles<kMost - 1>(first, end, work);
}
