#pragma once

#include <cstdint>
#include <string_view>

#include <absl/functional/any_invocable.h>

namespace kith::ops {

// Takes the progress of one step of a job, which ends when the meter is destroyed. It is cheap
// enough to call for every row. `total` is 0 if it is not known.
using Meter = absl::AnyInvocable<void(uint64_t done, uint64_t total)>;

// Hears how a job is getting on, on the job's thread. This class itself ignores it all.
class Observer {
 public:
  virtual ~Observer() = default;

  // `label` is for people: "Writing edges". Several steps may be open at once.
  virtual Meter BeginStep(std::string_view /*label*/) {
    return [](uint64_t /*done*/, uint64_t /*total*/) {};
  }
  // One line for the operator about something that does not end the job, such as a wait.
  virtual void Note(std::string_view /*text*/) {}
};

}  // namespace kith::ops
