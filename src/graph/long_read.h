#pragma once

#include <memory>

#include "graph/gatherer.h"

namespace kith {

// One read that takes many steps, in the turns of its call's flow. The first runs the
// handler, and so sees the subject at one moment. Each of the others reads a slice of the users,
// from here or from their masters, as a read that asks other shards would. Destroying it ends it
// without a reply.
class LongRead {
 public:
  // `on_ended` runs when it is done with the call, never inside this, and may destroy this.
  LongRead(FairTurns& turns, Gatherer& gatherer, Incoming incoming, Task on_ended);

 private:
  // Queues the next step, unless `status` ends the read.
  void GoOn(const Status& status);
  void Step();
  void Begin();
  void ReadSlice();
  void Finish();
  // Runs `read`. After false, the present step is run again later.
  bool TryToRead(absl::FunctionRef<void()> read);
  wire::Gather NextSlice() const;

  FairTurns& turns_;
  Gatherer& gatherer_;
  const ReadParts& parts_;
  const Incoming incoming_;
  const bool is_critical_;
  Task on_ended_;

  // After the first step: its error, or else what has been gathered.
  Status error_;
  std::shared_ptr<Gathering> gathering_;
  wire::Gather whole_;  // The users and items.
  wire::Gather blank_;  // The rest of the Gather.
  int next_user_ = 0;
  int disk_waits_ = 0;  // Of the present step.
  Lifetime lifetime_;
};

}  // namespace kith
