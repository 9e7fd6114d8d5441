// One round along the lists of mixers/neighbours.py: the sum of w (own - heard) at each node.
#pragma once

#include "pieces.h"

constexpr int kGossipTile = 6;  // pieces whose own values and totals fill the registers

template <class T>
struct Round {
  int64_t n, width, slots, links;
  const uint32_t *slot_sources, *targets, *sources;
  const T *slot_weights, *weights, *leaks;  // leaks may be null
  const T* X;
  T* result;
  bool mixes;  // whether the result is W X, which is X less that sum

  // A strip of columns stays in the cache while many neighbours read it. Lanes with the same
  // weights lie one after another, and their pieces are counted through.
  template <class Cover>
  void in_strips(Cover cover, int64_t first_node, int64_t end_node, int64_t first,
                 int64_t end) const {
    const int64_t link = first_link(first_node), each = cover.count();
    int64_t lane = first / each, piece = first % each;
    in_tiles<kGossipTile>(first, end, [&](auto size, int64_t) {
      int64_t starts[size];
      for (int64_t& start : starts) {
        start = lane * n * width + cover.start(piece);
        if (++piece == each) ++lane, piece = 0;
      }
      tile<size, Cover>(starts, first_node, end_node, link);
    });
  }

  // With few neighbours the time goes to memory, from which whole rows come faster.
  void in_rows(int64_t i, int64_t end_node) const {
    for (int64_t link = first_link(i); i < end_node; ++i) {
      const int64_t extra = link;
      while (link < links && targets[link] == i) ++link;
      const int64_t degree = slots + link - extra;
      const T sign = mixes ? -1 : 1, *own = X + i * width;
      T keep = mixes + (leaks ? sign * leaks[i] : 0), *sum = result + i * width;
      if (!degree) add<0>(keep, own, own, nullptr, nullptr, sum);
      in_tiles<4>(0, degree, [&](auto size, int64_t first) {
        T scales[size];
        const T* heard[size];
        for (int64_t k = 0, slot = first; k < size; ++k, ++slot) {
          const int64_t place = slot < slots ? slot * n + i : extra + slot - slots;
          scales[k] = sign * (slot < slots ? slot_weights : weights)[place];
          heard[k] = X + (slot < slots ? slot_sources : sources)[place] * width;
        }
        add<size>(first ? 1 : keep, first ? sum : own, own, scales, heard, sum);
      });
    }
  }

 private:
  int64_t first_link(int64_t node) const {
    return std::lower_bound(targets, targets + links, node) - targets;
  }

  // sum = keep base + the sum of scale (own - heard).
  template <int size>
  void add(T keep, const T* base, const T* own, const T* scales, const T* const* heard,
           T* sum) const {
    T scale[size + 1];
    const T* row[size + 1];
    for (int k = 0; k < size; ++k) scale[k] = scales[k], row[k] = heard[k];
    const auto at = [&](auto cover, int64_t j) {
      typename decltype(cover)::Piece total{};
#pragma GCC unroll 4
      for (int k = 0; k < size; ++k)
        total += scale[k] * (cover.get(own + j) - cover.get(row[k] + j));
      cover.put(sum + j, keep * cover.get(base + j) + total);
    };
    for_each_place<T>(width, at);
  }

  template <int size, class Cover>
  [[gnu::noinline]] void tile(const int64_t* starts, int64_t i, int64_t end, int64_t link) const {
    const Round round = *this;  // a copy, which no store can change
    const T* columns[size];
    for (int p = 0; p < size; ++p) columns[p] = X + starts[p];
    for (; i < end; ++i) {
      typename Cover::Piece own[size], total[size];
#pragma GCC unroll 8
      for (int p = 0; p < size; ++p) {
        own[p] = Cover::get(columns[p] + i * round.width);
        total[p] = round.leaks ? round.leaks[i] * own[p] : typename Cover::Piece{};
      }
      const auto hear = [&](T weight, int64_t source) {
#pragma GCC unroll 8
        for (int p = 0; p < size; ++p)
          total[p] += weight * (own[p] - Cover::get(columns[p] + source * round.width));
      };
      for (int64_t slot = i; slot < round.slots * round.n; slot += round.n)
        hear(round.slot_weights[slot], round.slot_sources[slot]);
      for (; link < round.links && round.targets[link] == i; ++link)
        hear(round.weights[link], round.sources[link]);
      if (round.mixes)
#pragma GCC unroll 8
        for (int p = 0; p < size; ++p) total[p] = own[p] - total[p];
#pragma GCC unroll 8
      for (int p = 0; p < size; ++p)
        Cover::put(round.result + starts[p] + i * round.width, total[p]);
    }
  }
};
