// What a home page shows beside its posts: names, reactions, and whom each user hides.
#pragma once

#include <array>
#include <string>
#include <vector>

#include "bench/harness/choice.h"
#include "bench/harness/data.h"

namespace kith::bench {

enum ReactionKind : uint8_t { kLike, kRepost, kComment, kReactionKinds };
using ReactionCounts = std::array<uint64_t, kReactionKinds>;

struct Reaction {
  UserNumber user = 0;
  ReactionKind kind = kLike;
  uint64_t post = 0;  // Its number in the FeedData.

  auto operator<=>(const Reaction&) const = default;
};

struct Hiding {
  UserNumber user = 0;
  UserNumber other = 0;
  bool is_block = false;  // A block hides each from the other, and a mute only `other`.
};

// One post of a rendered page.
struct PageRow {
  Post post;
  std::string author_name;
  ReactionCounts counts{};
  bool is_liked = false;  // By the page's reader.

  bool operator==(const PageRow&) const = default;
};

struct PageOptions {
  uint32_t reactions = 4;   // That each user has made, beside one like in its own first page.
  double like_zipf = 0.99;  // The exponent of the choice of the post that is reacted to.
  // The chances that a user mutes, and blocks, one of those that it reads.
  double mute_share = 0.03;
  double block_share = 0.005;
};

class PageData {
 public:
  // `feeds` has some posts, and outlives it.
  PageData(const FeedData& feeds, const PageOptions& options);

  const FeedData& feeds() const { return feeds_; }
  // In order, and all different.
  const std::vector<Reaction>& reactions() const { return reactions_; }
  const std::vector<Hiding>& hidings() const { return hidings_; }
  // In order.
  const std::vector<UserNumber>& HiddenFrom(UserNumber reader) const { return hidden_[reader]; }
  const ReactionCounts& CountsOf(uint64_t post) const { return counts_[post]; }
  static std::string NameOf(UserNumber user);

  uint64_t PickPost(Random& random) const { return popular_.Pick(random); }
  // The numbers of the newest posts that the reader is shown, newest first.
  std::vector<uint64_t> Timeline(UserNumber reader, size_t limit) const {
    return feeds_.Feed(reader, limit, hidden_[reader]);
  }
  std::vector<PageRow> Page(UserNumber reader) const;

 private:
  void ChooseHidings(const PageOptions& options, Random& random);
  void ChooseReactions(const PageOptions& options, Random& random);

  const FeedData& feeds_;
  const ZipfianChoice popular_;
  std::vector<Hiding> hidings_;
  Lists hidden_;
  std::vector<Reaction> reactions_;
  std::vector<ReactionCounts> counts_;
};

}  // namespace kith::bench
