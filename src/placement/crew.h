// Threads that run one job together, many times over.
#pragma once

#include <barrier>
#include <cstdint>
#include <functional>
#include <thread>
#include <utility>
#include <vector>

namespace kith::placement {

class Crew {
 public:
  // `job` is given a member's number, below `size`. Member 0 is the caller of Run, so a crew of
  // one starts no thread.
  Crew(uint32_t size, std::function<void(uint32_t)> job) : job_(std::move(job)), barrier_(size) {
    for (uint32_t member = 1; member < size; ++member) {
      threads_.emplace_back([this, member] { Serve(member); });
    }
  }

  ~Crew() {
    dismissed_ = true;
    barrier_.arrive_and_wait();
  }

  // Returns when every member has run the job once.
  void Run() {
    barrier_.arrive_and_wait();
    job_(0);
    barrier_.arrive_and_wait();
  }

 private:
  void Serve(uint32_t member) {
    while (true) {
      barrier_.arrive_and_wait();
      if (dismissed_) return;
      job_(member);
      barrier_.arrive_and_wait();
    }
  }

  std::function<void(uint32_t)> job_;
  std::barrier<> barrier_;
  bool dismissed_ = false;
  std::vector<std::jthread> threads_;  // Last, so that they are joined first.
};

}  // namespace kith::placement
