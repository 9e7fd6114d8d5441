// Top-k: a vector with all but its k largest entries set to zero.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <functional>
#include <limits>
#include <utility>
#include <vector>

template <class T>
inline T size_of(T x) {
  constexpr T kInfinity = std::numeric_limits<T>::infinity();
  return std::abs(x) < kInfinity ? std::abs(x) : kInfinity;  // a NaN counts as the largest
}

// Read as a table, x has k columns whose peaks reach the k-th largest peak. So no smaller entry is
// kept, and only a few columns need a second look. Ties go to the lower index.
template <class T>
void keep_largest(const T* x, int64_t d, int64_t k, T* kept) {
  static thread_local std::vector<T> scratch;
  static thread_local std::vector<std::pair<T, int64_t>> candidates;  // minus the size; the index
  const int64_t columns = std::min(d, (2 * k + 15) / 16 * 16);
  scratch.assign(2 * columns, 0);
  T* __restrict peaks = scratch.data(), *ranked = peaks + columns;
  for (int64_t first = 0; first < d; first += columns)
    for (int64_t j = 0, count = std::min(columns, d - first); j < count; ++j) {
      const T size = size_of(x[first + j]);
      peaks[j] = size > peaks[j] ? size : peaks[j];
    }
  std::copy_n(peaks, columns, ranked);
  std::nth_element(ranked, ranked + k - 1, ranked + columns, std::greater<T>());
  const T least = ranked[k - 1];

  candidates.clear();
  for (int64_t column = 0; column < columns; ++column)
    if (peaks[column] >= least)
      for (int64_t j = column; j < d; j += columns)
        if (const T size = size_of(x[j]); size >= least) candidates.emplace_back(-size, j);
  std::nth_element(candidates.begin(), candidates.begin() + k - 1, candidates.end());
  std::fill_n(kept, d, T{0});
  for (int64_t place = 0; place < k; ++place)
    kept[candidates[place].second] = x[candidates[place].second];
}
