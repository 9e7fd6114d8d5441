// The CPU's widest vectors, with the exponential and the logarithm on them.
#pragma once

#include <cstdint>
#include <cstring>
#include <limits>
#include <type_traits>

#if defined(__AVX512F__)
constexpr int kVectorBytes = 64;
#elif defined(__AVX__)
constexpr int kVectorBytes = 32;
#else
constexpr int kVectorBytes = 16;
#endif

template <class T>
struct Simd {
  typedef T Vector __attribute__((vector_size(kVectorBytes)));
};
template <class T>
using Vec = typename Simd<T>::Vector;
template <class T>
constexpr int kWidth = kVectorBytes / sizeof(T);

template <class T>
inline Vec<T> load(const T* from) {
  Vec<T> v;
  std::memcpy(&v, from, sizeof v);
  return v;
}

template <class T>
inline void store(T* to, Vec<T> v) {
  std::memcpy(to, &v, sizeof v);
}

template <class T>
inline Vec<T> splat(T value) {
  return value - Vec<T>{};
}

template <class T>
inline T sum(Vec<T> v) {
#pragma GCC unroll 4
  for (int half = kWidth<T> / 2; half > 0; half /= 2)
#pragma GCC unroll 8
    for (int i = 0; i < half; ++i) v[i] += v[i + half];
  return v[0];
}

// Both keep a NaN in `a`.
template <class V>
inline V at_most(V a, V b) {
  return b < a ? b : a;
}
template <class V>
inline V at_least(V a, V b) {
  return b > a ? b : a;
}

template <class T>
struct Elementary {
  using V = Vec<T>;
  static constexpr bool kDouble = sizeof(T) == 8;
  using Word = std::conditional_t<kDouble, uint64_t, uint32_t>;
  using Bits = Vec<Word>;

  static constexpr int kMantissa = std::numeric_limits<T>::digits - 1;
  static constexpr Word kBias = std::numeric_limits<T>::max_exponent - 1;
  static constexpr T kLn2 = T(0.69314718055994530942);
  // An exponent that is safely short of overflow.
  static constexpr T kLimit = T(0.9) * (kBias + 1) * kLn2;
  // Adding this rounds to a whole number, which then stands in the low bits.
  static constexpr T kRounder = T(1.5) * T(Word{1} << kMantissa);

  // Of arguments up to kLimit.
  static V exp(V x) {
    const auto [scale, r] = reduced(x);
    return scale + scale * (r * series<0, kExpTerms, next_factorial_reciprocal>(r));
  }

  // exp(x) = scale (1 + r + above). Below kSmall, scale is 1 and r is x.
  struct Exp {
    V scale, r, above;
  };
  static constexpr T kSmall = T(0.34);

  static Exp exp_in_parts(V x) {
    const auto [scale, r] = reduced(x);
    return {scale, r, r * r * series<1, kExpTerms, next_factorial_reciprocal>(r)};
  }

  // log(1 + t) = power ln 2 + f - below. Where power is 0, f is t.
  struct Log {
    V power, f, below;
  };

  // With 1 + t = 2^power (1 + f), log(1 + f) is 2 atanh(f / (2 + f)).
  static Log log1p_in_parts(V t) {
    const V u = 1 + t;
    const Bits e = ((Bits)(u * T(1.4142135623730951))) >> kMantissa;
    const V power = (V)(e + (Bits)splat(kRounder)) - (kRounder + kBias);
    const V f = power == 0 ? t : u * (V)((2 * kBias - e) << kMantissa) - 1;
    const V s = f / (2 + f);
    return {power, f, s * (f - 2 * (s * s) * series<1, kDouble ? 10 : 5, odd_reciprocal>(s * s))};
  }

 private:
  static constexpr int kExpTerms = kDouble ? 13 : 7;

  struct Reduced {
    V scale, r;
  };

  // exp(x) = scale exp(r), where scale is a power of two.
  static Reduced reduced(V x) {
    constexpr T high = kDouble ? 0.6931471803691238 : 0.693359375;  // n times it is exact
    constexpr T low = kDouble ? 1.9082149292705877e-10 : -2.12194440e-4;
    x = at_least(x, splat(-T(kBias - 1) * kLn2));
    const V shifted = x * (1 / kLn2) + kRounder, n = shifted - kRounder;
    return {(V)(((Bits)shifted + kBias) << kMantissa), (x - n * high) - n * low};
  }

  static constexpr double odd_reciprocal(int i) { return 1.0 / (2 * i + 1); }
  static constexpr double next_factorial_reciprocal(int i) {
    return i ? next_factorial_reciprocal(i - 1) / (i + 1) : 1;
  }

  // The sum of coefficient(i) x^(i - first) up to `end`, by pairs, which halves
  // the latency.
  template <int first, int end, double (*coefficient)(int)>
  static V series(V x) {
    constexpr T a = T(coefficient(first)), b = T(coefficient(first + 1));
    if constexpr (first + 1 == end)
      return splat(a);
    else if constexpr (first + 2 == end)
      return a + b * x;
    else
      return (a + b * x) + (x * x) * series<first + 2, end, coefficient>(x);
  }
};
