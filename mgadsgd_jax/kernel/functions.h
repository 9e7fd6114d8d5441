// Functions of doubles that XLA takes one number at a time, as true to rounding as its own.
#pragma once

#include <cmath>

#include "vectors.h"

enum Function { kExp, kLog1p, kInverseErf };

// `usual` holds from `low` to `high`, and `rare` takes the other numbers and NaN.
template <class Usual, class Rare>
void apply(const double* x, double* y, int64_t count, double low, double high, Usual usual,
           Rare rare) {
  constexpr int kStep = kWidth<double>;
  const int64_t whole = count / kStep * kStep;
  Vec<int64_t> all_usual = ~Vec<int64_t>{};
  for (int64_t i = 0; i < whole; i += kStep) {
    all_usual &= (load(x + i) > low) & (load(x + i) < high);
    store(y + i, usual(load(x + i)));
  }
  // The last few go the same way, so that a result does not depend on its place.
  for (int64_t i = whole; i < count; ++i) y[i] = usual(splat(x[i]))[0];
  for (int64_t i = sum<int64_t>(all_usual) == -kStep ? whole : 0; i < count; ++i)
    if (!(x[i] > low && x[i] < high)) y[i] = rare(x[i]);
}

inline Vec<double> log1p_of(Vec<double> t) {
  const auto [power, f, below] = Elementary<double>::log1p_in_parts(t);
  return power * Elementary<double>::kLn2 + (f - below);
}

// erfinv(x)/x, as our Chebyshev fit in w = -log(1 - x^2) up to 6.25.
inline Vec<double> inverse_erf_in_the_middle(Vec<double> x) {
  constexpr double kFit[] = {
      3.240704459379902e-21,   -1.113483769832702e-21, -3.4996044354754177e-19,
      1.150022252066253e-18,   1.557432024623325e-17,  -1.3016928016796445e-16,
      -4.0282154327661744e-17, 6.596407712420834e-15,  -4.001237735091896e-14,
      -8.118399443074353e-14,  2.6304834740560442e-12, -1.2976885526532075e-11,
      -5.414287198084716e-11,  1.0512181539804126e-09, -4.11266082002324e-09,
      -2.9070382262927266e-08, 4.234788173782339e-07,  -1.3654691850603575e-06,
      -1.3882523394405316e-05, 0.00018673420802464837, -0.000740702534154477,
      -0.00603367087142785,    0.2401581824255883,     1.6536545626831027};
  const Vec<double> w = -log1p_of(-x * x) - 3.125, fourth = (w * w) * (w * w);
  Vec<double> parts[4] = {};  // which need not wait for each other
#pragma GCC unroll 24
  for (int i = 0; i < 24; ++i) parts[i % 4] = parts[i % 4] * fourth + kFit[i];
  return x * ((parts[0] * w + parts[1]) * (w * w) + (parts[2] * w + parts[3]));
}

// By Newton's method on the logarithm of erfc, which is nearly a parabola.
inline double inverse_erf_in_the_tails(double x) {
  if (std::abs(x) == 1) return x * INFINITY;
  const double goal = std::log(1 - std::abs(x));
  double y = std::sqrt(-goal - std::log(-goal * M_PI) / 2);
  for (int turn = 0; turn < 3; ++turn) {
    const double rest = std::erfc(y);
    y += (std::log(rest) - goal) * rest * std::exp(y * y) / M_2_SQRTPI;
  }
  return std::copysign(y, x);
}

inline void evaluate(Function function, const double* x, double* y, int64_t count) {
  using F = Elementary<double>;
  if (function == kExp)
    apply(
        x, y, count, -F::kLimit, F::kLimit, [](auto v) { return F::exp(v); },
        [](double v) { return std::exp(v); });
  else if (function == kLog1p)
    apply(
        x, y, count, -1, 1e300, [](auto v) { return log1p_of(v); },
        [](double v) { return std::log1p(v); });
  else
    apply(
        x, y, count, -0.999, 0.999, [](auto v) { return inverse_erf_in_the_middle(v); },
        inverse_erf_in_the_tails);
}
