#include "bench/bg/society.h"

#include <cmath>

#include "bench/harness/choice.h"

namespace kith::bench::bg {
namespace {

constexpr size_t kCommentBytes = 60;
enum TextKind : uint64_t {
  kProfileText,
  kCommentText,
  kThumbnailText,
  kImageText,
  kFirstResourceText
};

}  // namespace

bool Share::IsFor(Account reader) const {
  return audience.empty() || std::ranges::find(audience, reader) != audience.end();
}

StatusOr<Society> Society::Make(const SocietyOptions& options) {
  Society society;
  society.options_ = options;
  society.options_.follows = std::min(options.follows, options.pages);
  Graph graph;
  if (!options.graph.empty()) {
    KITH_ASSIGN_OR_RETURN(graph, MakeGraph({.path = options.graph}, options.seed));
  } else if (options.friends % 2 != 0 || options.friends >= options.members) {
    return InvalidArgument("--friends must be even, and below --members");
  } else {
    graph.users.resize(options.members);
    for (Account member = 0; member < options.members; ++member) {
      for (uint32_t step = 1; step <= options.friends / 2; ++step) {
        graph.edges.emplace_back(member, (member + step) % options.members);
      }
    }
  }
  society.friends_ = AuthorsByReader(graph);
  society.friends_.resize(graph.users.size() + options.pages);
  society.share_order_ = Shuffled(society.accounts(), Random(options.seed));
  return society;
}

std::vector<Account> Society::PagesOf(Account account) const {
  std::vector<Account> pages(account < members() ? options_.follows : 0);
  for (uint32_t i = 0; i < pages.size(); ++i) pages[i] = members() + (account + i) % options_.pages;
  return pages;
}

std::vector<Share> Society::SharesOf(Account account) const {
  std::vector<Share> shares(options_.shares);
  for (uint32_t i = 0; i < shares.size(); ++i) {
    shares[i] = {1 + uint64_t{i} * accounts() + share_order_[account], account,
                 i % options_.resources};
  }
  return shares;
}

std::string Society::Text(uint64_t kind, Account account, size_t bytes) const {
  Random random(options_.seed ^ (kind << 32 | account));
  return RandomText(random, bytes);
}

std::string Society::Profile(Account account) const {
  return Text(kProfileText, account, options_.profile_bytes);
}
std::string Society::Thumbnail(Account account) const {
  return Text(kThumbnailText, account, options_.thumbnail_bytes);
}
std::string Society::Image(Account account) const {
  return Text(kImageText, account, options_.image_bytes);
}
std::string Society::Resource(Account owner, uint32_t number) const {
  return Text(kFirstResourceText + number, owner, options_.resource_bytes);
}
std::string Society::Comment(Account author) const {
  return Text(kCommentText, author, kCommentBytes);
}

Partition MakePartition(const Society& society, double theta, uint32_t number, uint32_t count) {
  Partition partition{number, count};
  std::vector<double> totals(count);
  // The ranks are shuffled, or the busiest members would all be friends in the ring.
  double rank = 0;
  for (const Account member : Shuffled(society.members(), Random(~society.options().seed))) {
    const double weight = std::pow(++rank, theta - 1);
    const auto lightest = std::ranges::min_element(totals);
    *lightest += weight;
    if (lightest != totals.begin() + number) continue;
    partition.members.push_back(member);
    partition.weights.push_back(weight);
  }
  for (Account page = society.members() + number; page < society.accounts(); page += count) {
    partition.pages.push_back(page);
  }
  return partition;
}

}  // namespace kith::bench::bg
