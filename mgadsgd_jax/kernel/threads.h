// Sharing numbered tasks with XLA's own threads.
#pragma once

#include <algorithm>
#include <atomic>
#include <exception>
#include <functional>
#include <memory>
#include <thread>
#include <vector>

#include "xla/ffi/api/ffi.h"

constexpr int64_t kThreadWork = 40'000;  // multiplications that repay waking a thread

inline int64_t parts(int64_t total, int64_t size) { return (total + size - 1) / size; }

// The caller works too, and waits only for tasks that have begun, so a busy pool cannot block it.
// The first exception in any thread is thrown to the caller, once no task is using its memory.
inline void share_among(xla::ffi::ThreadPool& pool, int64_t threads, int64_t tasks,
                        const std::function<void(int64_t)>& task) {
  // A thread begins with the same tasks in every call, and so finds their data in its cache.
  struct alignas(128) Portion {
    std::atomic<int64_t> next;
    int64_t end;
  };
  struct Progress {
    std::vector<Portion> portions;
    std::atomic<int64_t> done{0};
    std::atomic<bool> failed{false};
    std::exception_ptr failure;

    void fail() {
      if (!failed.exchange(true)) failure = std::current_exception();
    }
  };
  const auto progress = std::make_shared<Progress>();
  progress->portions = std::vector<Portion>(threads);
  for (int64_t own = 0; own < threads; ++own) {
    progress->portions[own].next = tasks * own / threads;
    progress->portions[own].end = tasks * (own + 1) / threads;
  }
  const auto take_tasks = [progress, threads, &task](int64_t own) {
    int64_t done = 0;
    for (int64_t turn = 0; turn < threads; ++turn) {
      Portion& portion = progress->portions[(own + turn) % threads];
      for (int64_t number; (number = portion.next++) < portion.end; ++done) {
        try {
          task(number);
        } catch (...) {
          progress->fail();
        }
      }
    }
    progress->done += done;
  };
  try {
    for (int64_t helper = 1; helper < threads; ++helper)
      pool.Schedule([take_tasks, helper] { take_tasks(helper); });
  } catch (...) {
    progress->fail();
  }
  take_tasks(0);
  while (progress->done < tasks) std::this_thread::yield();
  if (progress->failure) std::rethrow_exception(progress->failure);
}

// Among as many threads as the work repays.
template <class Task>
void share(xla::ffi::ThreadPool& pool, int64_t cores, int64_t work, int64_t tasks,
           const Task& task) {
  if (const int64_t threads = std::min({cores, tasks, work / kThreadWork}); threads > 1)
    return share_among(pool, threads, tasks, std::cref(task));
  for (int64_t number = 0; number < tasks; ++number) task(number);
}
