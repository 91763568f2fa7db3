#include "replication/core/follower.h"

#include "base/check.h"

namespace kith {

bool Follower::Heeds(Serial answered) const {
  switch (phase_) {
    case Phase::kUnchecked:
    case Phase::kAhead:
      return false;
    case Phase::kCopying:
      return answered == segment_;
    case Phase::kChecking:
    case Phase::kInSync:
      break;
  }
  return answered >= checked_at_;
}

void Follower::Assign(Role role) {
  may_be_promised_ = role == Role::kJoining && is_required();
  role_ = role;
}

void Follower::AssumeInSync(uint64_t session) {
  phase_ = session != 0 ? Phase::kInSync : Phase::kUnchecked;
  session_ = session;
  acknowledged_ = sent_;
  AssumePromised();
}

void Follower::BecomeUnchecked(uint64_t session) {
  phase_ = Phase::kUnchecked;
  session_ = session;
  segment_ = 0;
}

void Follower::BecomeChecking(Serial check) {
  KITH_CHECK(phase_ == Phase::kUnchecked && session_ != 0 && check > checked_at_);
  phase_ = Phase::kChecking;
  checked_at_ = check;
}

void Follower::BecomeCopying(Gap gap) {
  KITH_CHECK(phase_ != Phase::kUnchecked && phase_ != Phase::kAhead);
  phase_ = Phase::kCopying;
  segment_ = 0;
  gap_ = std::move(gap);
}

void Follower::BecomeInSync(Serial answered) {
  KITH_CHECK(Heeds(answered) && answered >= acknowledged_);
  phase_ = Phase::kInSync;
  segment_ = 0;
  acknowledged_ = answered;
  may_be_promised_ = role_ == Role::kJoining;
}

void Follower::BecomeAhead() {
  KITH_CHECK(phase_ != Phase::kUnchecked && role_ == Role::kGuard);
  phase_ = Phase::kAhead;
  segment_ = 0;
}

void Follower::NoteSegment(Serial segment) {
  KITH_CHECK(phase_ == Phase::kCopying && segment_ == 0);
  segment_ = segment;
}

void Follower::NoteSent(Serial step) {
  KITH_CHECK(step > sent_);
  sent_ = step;
}

void Follower::CheckInvariants(Serial last_serial) const {
  KITH_CHECK(sent_ <= last_serial && acknowledged_ <= last_serial && checked_at_ <= last_serial);
  KITH_CHECK(phase_ == Phase::kUnchecked || session_ != 0);
  KITH_CHECK(phase_ != Phase::kInSync || acknowledged_ >= checked_at_);
  KITH_CHECK(phase_ != Phase::kAhead || role_ == Role::kGuard);
  KITH_CHECK(segment_ == 0 || (phase_ == Phase::kCopying && segment_ > checked_at_));
  KITH_CHECK(!may_be_promised_ || role_ == Role::kJoining);
  // A follower that is in sync may be reported ready at any moment.
  KITH_CHECK(phase_ != Phase::kInSync || is_required() == is_eager());
}

}  // namespace kith
