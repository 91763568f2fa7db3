#pragma once

#include <cstdint>
#include <cstdio>
#include <functional>
#include <memory>

#include "base/status.h"
#include "kith/v1/stream.pb.h"

namespace kith::ops {

// Requests kept in a temporary file, each with the line that it came from.
class RequestSpool {
 public:
  Status Add(uint64_t line, const v1::Request& request);
  // Visits the requests in order, and stops at the first error.
  Status ForEach(const std::function<Status(uint64_t line, v1::Request)>& visit);

  uint64_t size() const { return size_; }

 private:
  struct Closer {
    void operator()(std::FILE* file) const { std::fclose(file); }
  };

  std::unique_ptr<std::FILE, Closer> file_;
  uint64_t size_ = 0;
};

}  // namespace kith::ops
