#include "bench/harness/page_data.h"

#include <fmt/format.h>

namespace kith::bench {
namespace {

// The rest are reposts and comments, in equal parts.
constexpr double kLikesAmongReactions = 0.7;

template <typename Element>
void SortWithoutRepeats(std::vector<Element>& elements) {
  std::ranges::sort(elements);
  elements.erase(std::ranges::unique(elements).begin(), elements.end());
}

}  // namespace

PageData::PageData(const FeedData& feeds, const PageOptions& options)
    : feeds_(feeds),
      popular_(feeds.post_count(), options.like_zipf, feeds.options().seed),
      hidden_(feeds.users()),
      counts_(feeds.post_count()) {
  Random random(feeds.options().seed);
  ChooseHidings(options, random);
  ChooseReactions(options, random);
}

void PageData::ChooseHidings(const PageOptions& options, Random& random) {
  for (UserNumber user = 0; user < feeds_.users(); ++user) {
    for (const UserNumber other : feeds_.AuthorsOf(user)) {
      const double draw = random.Fraction();
      if (draw >= options.mute_share + options.block_share) continue;
      const Hiding& hiding = hidings_.emplace_back(Hiding{user, other, draw < options.block_share});
      hidden_[user].push_back(other);
      if (hiding.is_block) hidden_[other].push_back(user);
    }
  }
  std::ranges::for_each(hidden_, SortWithoutRepeats<UserNumber>);
}

void PageData::ChooseReactions(const PageOptions& options, Random& random) {
  for (UserNumber user = 0; user < feeds_.users(); ++user) {
    reactions_.push_back({user, kLike, AnyOf(Timeline(user, feeds_.options().limit), random)});
    for (uint32_t i = 0; i < options.reactions; ++i) {
      ReactionKind kind = kLike;
      if (!random.Chance(kLikesAmongReactions)) kind = random.Chance(0.5) ? kRepost : kComment;
      reactions_.push_back({user, kind, PickPost(random)});
    }
  }
  SortWithoutRepeats(reactions_);
  for (const Reaction& reaction : reactions_) ++counts_[reaction.post][reaction.kind];
}

std::string PageData::NameOf(UserNumber user) { return fmt::format("Member number {}", user); }

std::vector<PageRow> PageData::Page(UserNumber reader) const {
  std::vector<PageRow> rows;
  for (const uint64_t number : Timeline(reader, feeds_.options().limit)) {
    const Post post = feeds_.PostAt(number);
    rows.push_back({post, NameOf(post.user), counts_[number],
                    std::ranges::binary_search(reactions_, Reaction{reader, kLike, number})});
  }
  return rows;
}

}  // namespace kith::bench
