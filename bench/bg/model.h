// What one client process knows of the database, so that it asks only for what makes sense.
#pragma once

#include <map>
#include <optional>
#include <set>
#include <vector>

#include "bench/bg/mix.h"
#include "bench/harness/choice.h"

namespace kith::bench::bg {

// A set of accounts that adds, removes and picks in constant time.
class AccountSet {
 public:
  explicit AccountSet(size_t accounts) : places_(accounts, kAbsent) {}

  bool Contains(Account account) const { return places_[account] != kAbsent; }
  void Set(Account account, bool present);
  const std::vector<Account>& all() const { return members_; }

 private:
  static constexpr uint32_t kAbsent = UINT32_MAX;

  std::vector<Account> members_;
  std::vector<uint32_t> places_;
};

// One socialite's way through a session.
struct Visit {
  Account socialite = 0;
  Account subject = 0;
  uint32_t resource = 0;
};

// Writes stay within the partition. While one is open, and for good if it fails, no other concerns
// the same pair of members or the same comment. One thread at a time.
class Model {
 public:
  // `society` outlives it.
  Model(const Society& society, Partition partition, uint64_t seed);

  // Takes an account that is in no other session, and can do `first` if any can. Empty if none is.
  std::optional<Visit> Enter(Action first);
  void Leave(const Visit& visit);

  // A valid request for the step, if there is one now. A write is open until Applied.
  std::optional<Request> Plan(const SessionStep& step, Visit& visit);
  void Applied(const Request& write);

  // The right answer, while no write is open and no other process has written.
  Answer Expected(const Request& read) const;
  std::vector<Share> Feed(Account reader) const;

 private:
  // A pair of members, lower first, with kPair; or a comment's owner, author and resource.
  using Claim = std::tuple<Account, Account, uint32_t>;
  static constexpr uint32_t kPair = UINT32_MAX;

  static Claim ClaimOf(const Request& write);
  Account Popular();
  bool ChooseSubject(const SessionStep& step, Visit& visit);
  // Sets `other` to one of `candidates` for which the write is free, and claims it.
  bool ClaimAmong(const std::vector<Account>& candidates, Request& write);
  bool PlanInvitation(Request& write);
  void PlanShare(Request& write);
  const std::vector<Account>& CommentsOn(Account owner, uint32_t resource) const;

  const Society& society_;
  const Partition partition_;
  const WeightedChoice popularity_;
  Random random_;

  Lists friends_;
  Lists inviters_;
  std::vector<std::map<uint32_t, std::vector<Account>>> comments_;  // Authors, by resource.
  std::vector<std::vector<Share>> shares_;
  uint64_t last_share_tick_ = 0;

  AccountSet own_;
  AccountSet idle_members_;
  AccountSet idle_pages_;
  AccountSet invited_;
  AccountSet commented_;
  std::set<Claim> claims_;
};

}  // namespace kith::bench::bg
