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

  // Lanes with the same weights lie one after another, and their pieces are counted through.
  template <class Cover>
  void at(Cover cover, int64_t first_node, int64_t end_node, int64_t first, int64_t end) const {
    const int64_t link = std::lower_bound(targets, targets + links, first_node) - targets;
    const int64_t each = cover.count();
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

 private:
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
