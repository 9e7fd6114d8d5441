// Random numbers: the very ones that base/keys.py gives.
#pragma once

#include <algorithm>
#include <cmath>

#include "pieces.h"

using Words = Vec<uint32_t>;
constexpr int kWords = kWidth<uint32_t>;

inline Words counting_from(uint32_t first) {
  Words numbers{};
  for (int i = 0; i < kWords; ++i) numbers[i] = i;
  return numbers + first;
}

// Threefry-2x32 of the blocks (0, x1). Each round waits for the last, so several vectors take
// turns.
template <int size>
inline void threefry(const Words* k0, const Words* k1, Words* x0, Words* x1) {
  constexpr int kTurns[2][4] = {{13, 15, 26, 6}, {17, 29, 16, 24}};
  const auto word = [&](uint32_t number, int v) {
    return number % 3 == 0 ? k0[v] : number % 3 == 1 ? k1[v] : k0[v] ^ k1[v] ^ 0x1BD11BDA;
  };
  Words a[size], b[size];
  for (int v = 0; v < size; ++v) a[v] = k0[v], b[v] = x1[v] + k1[v];
#pragma GCC unroll 5
  for (uint32_t group = 1; group <= 5; ++group) {
#pragma GCC unroll 4
    for (int turn : kTurns[(group - 1) % 2])
#pragma GCC unroll 4
      for (int v = 0; v < size; ++v) {
        a[v] += b[v];
        b[v] = (b[v] << turn | b[v] >> (32 - turn)) ^ a[v];
      }
#pragma GCC unroll 4
    for (int v = 0; v < size; ++v) a[v] += word(group, v), b[v] += word(group + 1, v) + group;
  }
  for (int v = 0; v < size; ++v) x0[v] = a[v], x1[v] = b[v];
}

// Draws `first` to `first + count` of this key, each below `limit`. It writes whole vectors.
inline void draw_below(const uint32_t* key, uint32_t limit, uint32_t first, int count,
                       uint32_t* drawn) {
  in_tiles<4>(0, (count + kWords - 1) / kWords, [=](auto size, int64_t vector) {
    Words k0[size], k1[size], x0[size], x1[size];
    for (int v = 0; v < size; ++v)
      k0[v] = splat(key[0]), k1[v] = splat(key[1]),
      x1[v] = counting_from(first + (vector + v) * kWords);
    threefry<size>(k0, k1, x0, x1);
    for (int v = 0; v < size; ++v) store(drawn + (vector + v) * kWords, x0[v] ^ x1[v]);
  });
  for (int i = 0; i < count; ++i) drawn[i] = uint64_t{drawn[i]} * limit >> 32;
}

// Keys and counters that wait until they fill whole vectors, however few each key has.
class Generator {
 public:
  static constexpr int kRoom = 256;

  int size = 0;
  uint32_t x0[kRoom + kWords], x1[kRoom + kWords];

  // Takes as many of this key's counters as there is room for, and returns how many.
  int add(const uint32_t* key, uint32_t first, int64_t count) {
    const int taken = std::min<int64_t>(count, kRoom - size);
    for (int i = 0; i < taken; i += kWords) {
      store(k0_ + size + i, splat(key[0])), store(k1_ + size + i, splat(key[1]));
      store(x1 + size + i, counting_from(first + i));
    }
    size += taken;
    return taken;
  }

  // Leaves each block's two words in x0 and x1.
  void run() {
    store(k0_ + size, Words{}), store(k1_ + size, Words{}), store(x1 + size, Words{});
    int done = 0;
    for (; done + 3 * kWords < size; done += 4 * kWords) run<4>(done);
    for (; done < size; done += kWords) run<1>(done);
  }

 private:
  uint32_t k0_[kRoom + kWords], k1_[kRoom + kWords];

  template <int count>
  void run(int first) {
    Words k0[count], k1[count], a[count], b[count];
    for (int v = 0, i = first; v < count; ++v, i += kWords)
      k0[v] = load(k0_ + i), k1[v] = load(k1_ + i), b[v] = load(x1 + i);
    threefry<count>(k0, k1, a, b);
    for (int v = 0, i = first; v < count; ++v, i += kWords)
      store(x0 + i, a[v]), store(x1 + i, b[v]);
  }
};

// `fold_in` of many keys with one number.
inline void fold_into(const uint32_t* keys, int64_t count, uint32_t number, uint32_t* folded) {
  Generator generator;
  for (int64_t done = 0; done < count; done += generator.size) {
    for (generator.size = 0; done + generator.size < count;)
      if (!generator.add(keys + 2 * (done + generator.size), number, 1)) break;
    generator.run();
    for (int i = 0; i < generator.size; ++i)
      folded[2 * (done + i)] = generator.x0[i], folded[2 * (done + i) + 1] = generator.x1[i];
  }
}

// Runs blocks `first` to `end`, where each key has `count` of them in a row, and calls
// `use(generator, its first block)` on each load.
template <class Use>
inline void for_blocks(const uint32_t* keys, int64_t count, int64_t first, int64_t end, Use use) {
  Generator generator;
  for (int64_t key = first / count, counter = first % count; first < end; first += generator.size) {
    const int64_t wanted = std::min<int64_t>(end - first, Generator::kRoom);
    for (generator.size = 0; generator.size < wanted;) {
      counter += generator.add(keys + 2 * key, counter,
                               std::min(count - counter, wanted - generator.size));
      if (counter == count) ++key, counter = 0;
    }
    generator.run();
    use(generator, first);
  }
}

// For each key, all the first words and then all the second.
inline void draw_blocks(const uint32_t* keys, int64_t count, int64_t first, int64_t end,
                        uint32_t* drawn) {
  for_blocks(keys, count, first, end, [=](const Generator& generator, int64_t start) {
    int64_t owner = start / count, place = start % count;
    for (int64_t i = 0, run; i < generator.size; i += run, ++owner, place = 0) {
      run = std::min(generator.size - i, count - place);
      std::copy_n(generator.x0 + i, run, drawn + 2 * owner * count + place);
      std::copy_n(generator.x1 + i, run, drawn + (2 * owner + 1) * count + place);
    }
  });
}

template <class T, class V, size_t size>
inline V polynomial(const double (&coefficients)[size], V x) {
  V total = T(coefficients[0]) - V{};
#pragma GCC unroll 8
  for (size_t i = 1; i < size; ++i) total = total * x + T(coefficients[i]);
  return total;
}

// The Gaussians of a generator that has run, by the formulas of `normal`. It writes whole vectors.
template <class T>
void to_gaussians(const Generator& generator, T* z) {
  using F = Elementary<T>;
  using Bits = typename F::Bits;
  constexpr double kMiddle[] = {2.81022636e-08,  3.43273939e-07, -3.5233877e-06,
                                -4.39150654e-06, 0.00021858087,  -0.00125372503,
                                -0.00417768164,  0.246640727,    1.50140941};
  constexpr double kTails[] = {-0.000200214257, 0.000100950558, 0.00134934322,
                               -0.00367342844,  0.00573950773,  -0.0076224613,
                               0.00943887047,   1.00167406,     2.83297682};
  constexpr double kAtanh[] = {1.0 / 9, 1.0 / 7, 1.0 / 5, 1.0 / 3, 1};
  constexpr T kRoot2 = 1.4142135623730951;
  const int size = (generator.size + kWords - 1) / kWords * kWords;
  T xs[Generator::kRoom], ws[Generator::kRoom];
  for (int i = 0; i < size; ++i)
    xs[i] = T(int32_t((generator.x0[i] ^ generator.x1[i]) >> 8 | 1)) * T(0x1p-23) - 1;
  for (int i = 0; i < size; i += kWidth<T>) {
    const Bits word = (Bits)((1 - load(xs + i)) * (1 + load(xs + i)) * kRoot2);
    const Bits e = word >> F::kMantissa;
    const Vec<T> power = (Vec<T>)(e + (Bits)splat(F::kRounder)) - (F::kRounder + F::kBias);
    const Vec<T> rest = (Vec<T>)(word - ((e - F::kBias) << F::kMantissa));
    const Vec<T> s = (rest - kRoot2) / (rest + kRoot2);
    store(ws + i, -F::kLn2 * power - 2 * s * polynomial<T>(kAtanh, s * s));
  }
  Vec<T> largest{};
  for (int i = 0; i < size; i += kWidth<T>) {
    largest = at_least(largest, load(ws + i));
    store(z + i, kRoot2 * load(xs + i) * polynomial<T>(kMiddle, load(ws + i) - T(2.5)));
  }
  for (int lane = 0; lane < kWidth<T>; ++lane)
    if (largest[lane] >= 5)
      for (int i = lane; i < size; i += kWidth<T>)
        if (ws[i] >= 5) z[i] = kRoot2 * xs[i] * polynomial<T>(kTails, std::sqrt(ws[i]) - 3);
}

// `normal`, where each key has d Gaussians.
template <class T>
void draw_gaussians(const uint32_t* keys, int64_t d, int64_t first, int64_t end, T* drawn) {
  for_blocks(keys, d, first, end, [=](const Generator& generator, int64_t start) {
    T z[Generator::kRoom];
    const bool whole = generator.size % kWords == 0;
    to_gaussians(generator, whole ? drawn + start : z);
    if (!whole) std::copy_n(z, generator.size, drawn + start);
  });
}
