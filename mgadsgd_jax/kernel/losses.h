// The slope and the excess of each loss, as in losses.py, on a vector of cases
// at once.
#pragma once

#include <cmath>

#include "vectors.h"

enum Loss { kRidge, kLogistic, kSoftmax };

// Replace `count` predictions z by their slopes times `weight`. Each class has a line of `stride`.
template <class T>
[[gnu::noinline]] void to_slopes(Loss loss, T* z, const T* y, int count, T weight, int64_t classes,
                                 int64_t stride) {
  using F = Elementary<T>;
  const auto for_rows = [count](auto work) {
    for (int r = 0; r < count; r += kWidth<T>) work(r);
  };
  if (loss == kRidge)
    return for_rows([=](int r) { store(z + r, weight * (load(z + r) - load(y + r))); });
  if (loss == kLogistic) {
    // Short loops, in which the CPU overlaps several turns.
    for_rows([=](int r) { store(z + r, at_most(load(y + r) * load(z + r), splat(F::kLimit))); });
    for_rows([=](int r) { store(z + r, F::exp(load(z + r))); });
    return for_rows([=](int r) { store(z + r, -weight * load(y + r) / (1 + load(z + r))); });
  }
  for_rows([=](int r) {
    const int64_t end = classes * stride;
    Vec<T> most = load(z + r), total{}, wrong{};
    for (int64_t c = r; c < end; c += stride) most = at_least(most, load(z + c));
    for (int64_t c = r; c < end; c += stride) {
      store(z + c, F::exp(load(z + c) - most));
      total += load(z + c);
      wrong += (1 - load(y + c)) * load(z + c);
    }
    const Vec<T> share = weight / total;
    for (int64_t c = r; c < end; c += stride)
      store(z + c, share * (load(y + c) > 0 ? -wrong : load(z + c)));
  });
}

// Of all rows, or from one row on.
template <class T>
struct Anchor {
  const T *z, *chances, *offset;

  Anchor from(int64_t row, int64_t classes) const {
    return {z + row * classes, chances + row * classes, offset + row};
  }
};

template <class T>
inline Vec<T> ridge_excess(Vec<T> product, Vec<T> far, Anchor<T> anchor) {
  const Vec<T> change = product - far * *anchor.z;
  return change * change / 2;
}

template <class T>
inline Vec<T> logistic_excess(Vec<T> product, Vec<T> far, Anchor<T> anchor) {
  using F = Elementary<T>;
  const T p = *anchor.chances, margin = std::abs(*anchor.z);
  product *= std::copysign(T(1), -*anchor.z);
  const Vec<T> u = product + far * margin, w = product - (1 - far) * margin + *anchor.offset;
  const Vec<T> held = at_most(w, splat(F::kLimit));
  const auto small = u * u < F::kSmall * F::kSmall;
  const auto [scale, r, above] = F::exp_in_parts(small ? u : held);
  const Vec<T> t = small ? p * (r + above) : (scale - p) + scale * (r + above);
  const auto [power, f, below] = F::log1p_in_parts(t);
  // A small u leaves the power at 0.
  return (small ? p * above : power * F::kLn2 + f + (w - held) - p * u) - below;
}

template <class T>
inline Vec<T> softmax_excess(const T* products, Vec<T> far, Anchor<T> anchor, int64_t classes,
                             int64_t stride) {
  using F = Elementary<T>;
  const Vec<T> near = 1 - far;
  Vec<T> mean{}, total{}, most = splat(-std::numeric_limits<T>::infinity());
  for (int64_t c = 0; c < classes; ++c) mean += anchor.chances[c] * load(products + c * stride);
  const auto centred = [=](int64_t c) { return load(products + c * stride) - mean; };
  const auto w = [=](int64_t c) { return centred(c) + near * anchor.z[c] + *anchor.offset; };
  for (int64_t c = 0; c < classes; ++c) most = at_least(most, w(c));
  const auto large = most > 1;
  const Vec<T> shift = large ? most : Vec<T>{};
  for (int64_t c = 0; c < classes; ++c) {
    const T p = anchor.chances[c];
    const Vec<T> u = centred(c) - far * anchor.z[c];
    const auto small = (u * u < F::kSmall * F::kSmall) & ~large;
    const auto [scale, r, above] = F::exp_in_parts(small ? u : w(c) - shift);
    total += small ? p * above : (scale - p) + scale * (r + above) - (large ? Vec<T>{} : p * u);
  }
  const auto [power, f, below] = F::log1p_in_parts(total);
  return power * F::kLn2 + (f - below) + shift;
}
