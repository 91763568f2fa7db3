#include "graph/long_read.h"

#include "calls/calls.h"

namespace kith {

LongRead::LongRead(FairTurns& turns, Gatherer& gatherer, Incoming incoming, Task on_ended)
    : turns_(turns),
      gatherer_(gatherer),
      parts_(gatherer.parts()),
      incoming_(std::move(incoming)),
      is_critical_(IsCritical(incoming_.request())),
      on_ended_(std::move(on_ended)) {
  GoOn(OkStatus());
}

void LongRead::GoOn(const Status& status) {
  turns_.Add(incoming_.flow(), lifetime_.IfAlive([this, status] {
    if (!status.ok()) {
      incoming_.replier.Retry(status);
      return std::exchange(on_ended_, nullptr)();
    }
    PageStore& pages = parts_.users.copies().pages();
    Step();  // It may destroy this.
    pages.Trim();
  }));
}

void LongRead::Step() {
  if (!error_.ok()) return Finish();
  if (gathering_ == nullptr) return Begin();
  next_user_ == whole_.users_size() || gathering_->gathered.is_enough ? Finish() : ReadSlice();
}

bool LongRead::TryToRead(absl::FunctionRef<void()> read) {
  const bool is_done = parts_.disk.ReadStep(
      disk_waits_, read, lifetime_.IfAlive([this](const Status& status) { GoOn(status); }));
  disk_waits_ = is_done ? 0 : disk_waits_ + 1;
  return is_done;
}

void LongRead::Begin() {
  Copy* copy = parts_.authority.MasterOrRefuse(incoming_);
  if (copy == nullptr) return std::exchange(on_ended_, nullptr)();
  const Leases present = parts_.authority.ReadLeases();
  const Leases* const leases = is_critical_ ? nullptr : &present;
  StatusOr<Reading> reading = Answered();
  wire::GatherReply own;
  bool is_still_long = false;  // The data may have changed while it waited for its turn.
  const bool is_read = TryToRead([&] {
    reading = ServeRead({parts_.users.View(*copy), parts_.users, leases, parts_.bounds,
                         incoming_.fetched.get(), /*is_long=*/true},
                        incoming_.request());
    const NeedsUsers* needs = reading.ok() ? std::get_if<NeedsUsers>(&*reading) : nullptr;
    is_still_long = needs != nullptr && !needs->gather.has_probing();
    if (is_still_long) own = ReadCopies(parts_, needs->gather, needs->readable, Reach::kAll);
  });
  if (!is_read) return;
  if (reading.ok() && !is_still_long) return Finish();
  error_ = reading.status();
  if (reading.ok()) {
    NeedsUsers& needs = std::get<NeedsUsers>(*reading);
    whole_.mutable_users()->Swap(needs.gather.mutable_users());
    whole_.mutable_items()->Swap(needs.gather.mutable_items());
    blank_ = std::move(needs.gather);
    blank_.set_critical(is_critical_);
    gathering_ = std::make_shared<Gathering>(needs, incoming_.fetched);
    gathering_->Add(std::move(own));
  }
  if (!NeedsConfirmation(*copy, leases)) return GoOn(OkStatus());
  parts_.authority.Confirm(*copy,
                           lifetime_.IfAlive([this](const Status& status) { GoOn(status); }));
}

wire::Gather LongRead::NextSlice() const {
  wire::Gather slice = blank_;
  const size_t count =
      std::min<size_t>(whole_.users_size() - next_user_, parts_.bounds.UsersInSlice(blank_));
  for (int i = next_user_; std::cmp_less(slice.users_size(), count); ++i) {
    slice.add_users(whole_.users(i));
    if (!whole_.items().empty()) slice.add_items(whole_.items(i));
  }
  // A feed's page ends at the nearest frontier, so most authors need not be read at all.
  for (const wire::GatherReply& part : gathering_->gathered.parts) {
    if (!part.feed().has_frontier()) continue;
    wire::FeedRead& read = *slice.mutable_feed();
    read.set_min_time(std::max(read.min_time(), part.feed().frontier().time()));
  }
  return slice;
}

void LongRead::ReadSlice() {
  wire::Gather slice = NextSlice();
  const Leases leases = parts_.authority.ReadLeases();
  std::vector<const Copy*> copies =
      gatherer_.FindReadable(slice, /*subject=*/nullptr, is_critical_ ? nullptr : &leases);
  wire::GatherReply own;
  if (!TryToRead([&] { own = ReadCopies(parts_, slice, copies, Reach::kOneStep); })) return;
  if (!own.postponed().empty()) {
    const auto reached = static_cast<int>(own.postponed(0));
    copies.resize(reached);
    slice.mutable_users()->DeleteSubrange(reached, slice.users_size() - reached);
    if (!slice.items().empty()) slice.mutable_items()->Truncate(reached);
  }
  const int first = std::exchange(next_user_, next_user_ + slice.users_size());
  for (auto& row : *own.mutable_rows()) row.set_index(first + row.index());
  gathering_->Add(std::move(own));
  if (std::ranges::count(copies, nullptr) == 0) return GoOn(OkStatus());
  if (const Status obstacle = gatherer_.CheckMayAsk(slice, copies); !obstacle.ok())
    return GoOn(obstacle);
  gatherer_.AskMasters(std::move(slice), copies, first, gathering_, {.flow = kLongReadsFlow},
                       lifetime_.IfAlive([this](const Status& status) { GoOn(status); }));
}

void LongRead::Finish() {
  if (!error_.ok()) {
    incoming_.replier.Respond(error_);
    return std::exchange(on_ended_, nullptr)();
  }
  // The call may come back as a new long read, so this one ends first. Its caller has been told to
  // keep waiting all along.
  Gatherer& gatherer = gatherer_;
  const std::shared_ptr<Gathering> gathering = gathering_;
  Incoming incoming = incoming_;
  incoming.deadline = Instant::max();
  std::exchange(on_ended_, nullptr)();
  gathering != nullptr ? gatherer.Respond(std::move(incoming), *gathering)
                       : gatherer.ServeAgain(std::move(incoming));
}

}  // namespace kith
