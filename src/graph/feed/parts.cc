#include "graph/feed/parts.h"

#include "calls/encoding.h"
#include "graph/showing/cards.h"

namespace kith {

wire::GatherReply MergeToPart(const LocalUsers& users, const wire::FeedRead& read,
                              FeedMerge& merge) {
  using Appetite = FeedMerge::Appetite;
  wire::GatherReply reply;
  wire::FeedPart& part = *reply.mutable_feed();
  CardMaker cards(users, read.cards(), reply);
  PageBudget budget(read.limit());
  size_t skipped = 0;
  size_t skipped_bytes = 0;
  const auto is_wanted = [&](const StoredObject& post) {
    return Meets(post.rest, read.where()) &&
           (post.is_plain || post.user == read.reader() ||
            PassesAudience(&users, post, MarksOf(post.rest, read.reader()), read.audience_floor()));
  };
  const bool has_more = merge.Run([&](const StoredObject& post) {
    const FeedKey key{post.time, post.user, post.item};
    if (!is_wanted(post)) {
      skipped_bytes += post.size();
      if (++skipped > kMaxSkippedRows || skipped_bytes > kMaxSkippedBytes) {
        if (!budget.full()) *part.mutable_frontier() = ToPosition(key);
        return Appetite::kNothing;
      }
    } else {
      std::string object = cards.ChosenFields(post);
      if (!budget.Admit(object.size())) return Appetite::kNothing;
      budget.NoteRead(post.size());
      wire::FeedPart::Item& item = *part.add_items();
      *item.mutable_position() = ToPosition(key);
      item.set_object(std::move(object));
      cards.AddCounts(post, *item.mutable_counts());
      cards.AddProfileOf(*post.copy);
    }
    return budget.full() && read.where().empty() ? Appetite::kSignOfMore : Appetite::kMore;
  });
  if (has_more && !part.has_frontier())
    *part.mutable_frontier() = part.items().rbegin()->position();
  return reply;
}

wire::FeedPart JoinParts(Gathered& gathered, uint32_t limit) {
  wire::FeedPart joined;
  std::vector<std::pair<FeedKey, wire::FeedPart::Item*>> items;
  std::optional<FeedKey> frontier;  // Past it, some part may have posts that it did not send.
  for (wire::GatherReply& reply : gathered.parts) {
    wire::FeedPart& part = *reply.mutable_feed();
    for (auto& item : *part.mutable_items()) items.emplace_back(KeyOf(item.position()), &item);
    if (!part.has_frontier()) continue;
    const FeedKey reach = KeyOf(part.frontier());
    if (!frontier || reach < *frontier) frontier = reach;
  }
  std::ranges::sort(items, std::less(), [](const auto& item) { return item.first; });
  PageBudget budget(limit);
  for (const auto& [key, item] : items) {
    if (frontier && *frontier < key) break;
    if (!budget.Admit(item->object().size())) {
      frontier = KeyOf(joined.items().rbegin()->position());
      break;
    }
    joined.add_items()->Swap(item);
  }
  if (frontier) *joined.mutable_frontier() = ToPosition(*frontier);
  return joined;
}

void FoldParts(Gathered& gathered, uint32_t limit) {
  const wire::FeedPart& last = gathered.parts.back().feed();
  if (last.items().empty() && !last.has_frontier()) return gathered.parts.pop_back();
  if (gathered.parts.size() == 1) return;
  wire::GatherReply folded;
  *folded.mutable_feed() = JoinParts(gathered, limit);
  gathered.parts.resize(1);
  gathered.parts.front() = std::move(folded);
}

bool EndsAtSkippedPost(const wire::FeedPart& part) {
  return part.has_frontier() && (part.items().empty() ||
                                 KeyOf(part.items().rbegin()->position()) < KeyOf(part.frontier()));
}

}  // namespace kith
