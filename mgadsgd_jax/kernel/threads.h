// Sharing numbered tasks with XLA's own threads.
#pragma once

#include <algorithm>
#include <atomic>
#include <exception>
#include <functional>
#include <memory>
#include <thread>

#include "xla/ffi/api/ffi.h"

constexpr int64_t kThreadWork = 40'000;  // multiplications that repay waking a thread

// The caller works too, and waits only for tasks that have begun, so a busy
// pool cannot block it. The first exception in any thread is thrown to the
// caller, once no task is using its memory.
inline void share(xla::ffi::ThreadPool& pool, int64_t cores, int64_t work, int64_t tasks,
                  const std::function<void(int64_t)>& task) {
  const int64_t threads = std::min({cores, tasks, work / kThreadWork});
  if (threads <= 1) {
    for (int64_t number = 0; number < tasks; ++number) task(number);
    return;
  }
  struct Progress {
    std::atomic<int64_t> next{0}, done{0};
    std::atomic<bool> failed{false};
    std::exception_ptr failure;

    void fail() {
      if (!failed.exchange(true)) failure = std::current_exception();
    }
  };
  const auto progress = std::make_shared<Progress>();
  const auto take_tasks = [progress, tasks, &task] {
    for (int64_t number; (number = progress->next++) < tasks; ++progress->done) {
      try {
        task(number);
      } catch (...) {
        progress->fail();
      }
    }
  };
  try {
    for (int64_t helper = 1; helper < threads; ++helper)
      pool.Schedule([take_tasks] { take_tasks(); });
  } catch (...) {
    progress->fail();
  }
  take_tasks();
  while (progress->done < tasks) std::this_thread::yield();
  if (progress->failure) std::rethrow_exception(progress->failure);
}
