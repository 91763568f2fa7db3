// BG's database before the first action, and its division among client processes.
#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "bench/harness/data.h"

namespace kith::bench::bg {

// The members are numbered from 0, and the pages after them.
using Account = UserNumber;

inline constexpr uint32_t kMaxTop = 64;

struct SocietyOptions {
  // A file of friendships. If empty, the members form a ring, each a friend of the nearest.
  std::string graph;
  uint32_t members = 10'000;
  uint32_t friends = 100;  // Each member's friends in the ring: an even number.
  uint32_t pages = 100;
  uint32_t follows = 10;    // Pages that each member follows.
  uint32_t resources = 10;  // The resources that each account has.
  uint32_t shares = 2;      // The shares that each account has made already.
  uint32_t top = 10;        // The length of a feed and of a list of resources.
  uint32_t profile_bytes = 200;
  uint32_t thumbnail_bytes = 2048;
  uint32_t image_bytes = 12'288;
  uint32_t resource_bytes = 140;
  uint64_t seed = 1;
};

struct Share {
  uint64_t id = 0;  // Unique, and higher if newer.
  Account author = 0;
  uint32_t resource = 0;
  std::vector<Account> audience;  // If empty, all who read the author.

  bool IsFor(Account reader) const;
};

// The same options give the same society in every process.
class Society {
 public:
  static StatusOr<Society> Make(const SocietyOptions& options);

  const SocietyOptions& options() const { return options_; }
  uint32_t members() const { return accounts() - options_.pages; }
  uint32_t accounts() const { return friends_.size(); }

  // A page has no friends and follows nobody.
  const std::vector<Account>& FriendsOf(Account account) const { return friends_[account]; }
  std::vector<Account> PagesOf(Account account) const;
  // The account's first shares, oldest first. All are public.
  std::vector<Share> SharesOf(Account account) const;
  uint64_t last_share_id() const { return uint64_t{options_.shares} * accounts(); }

  std::string Profile(Account account) const;
  // Lists of members show the first, and a profile the second.
  std::string Thumbnail(Account account) const;
  std::string Image(Account account) const;
  std::string Resource(Account owner, uint32_t number) const;
  std::string Comment(Account author) const;

 private:
  std::string Text(uint64_t kind, Account account, size_t bytes) const;

  SocietyOptions options_;
  Lists friends_;
  std::vector<uint32_t> share_order_;
};

// The accounts for which one client process acts. No other writes their data.
struct Partition {
  uint32_t number = 0;
  uint32_t count = 1;
  std::vector<Account> members;
  std::vector<double> weights;  // How often each member acts.
  std::vector<Account> pages;
};

// D-Zipfian. The member of rank i has the weight 1 / i^(1 - theta), and the partitions have nearly
// equal totals, so together they follow the same law as one would.
Partition MakePartition(const Society& society, double theta, uint32_t number, uint32_t count);

}  // namespace kith::bench::bg
