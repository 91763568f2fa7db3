#pragma once

#include <optional>
#include <string>

#include "graph/feed/merge.h"
#include "graph/showing/pager.h"

namespace kith {

// Gives a page the posts of a feed's authors, newest first: straight from this shard's copies if it
// can read them all, and else from parts that it has the read gather. It lasts for one run of the
// handler.
class FeedWalk {
 public:
  FeedWalk(const Query& query, const v1::FeedRequest& call, Presenter& presenter, Pager& pager);

  // Its bounds may be narrowed before Run.
  wire::FeedRead& read() { return read_; }
  // The page is the posts in order, with cursors of this scope. A gathered part that needs nothing
  // added or taken out then answers the call by itself.
  void AnswerFromParts(std::string scope) { direct_scope_ = std::move(scope); }

  // `offer` hands a post to the pager, and returns whether to go on. Returns what the read has to
  // do first, if the pager cannot be finished yet.
  std::optional<Reading> Run(Sources::ObjectVisitor offer);

 private:
  // A feed's authors, by whether this shard can read them now.
  struct SortedAuthors {
    std::vector<const Copy*> readable;
    std::vector<std::string> others;  // Or all, if that is yet to be found out.
  };

  // False if no more parts are needed.
  bool OfferFetchedParts(Sources::ObjectVisitor offer);
  // Nothing if there are too many for one step.
  std::optional<SortedAuthors> SortAuthors(const TypeList& edge_types) const;
  void DropHiddenCopies(std::vector<const Copy*>& copies) const;
  std::optional<Reading> MergeLocally(std::span<const Copy* const> authors,
                                      Sources::ObjectVisitor offer);
  bool MayAnswerDirectly(int part) const;
  uint32_t RowsOfPart(int part) const;
  NeedsUsers NeedPart(SortedAuthors authors);

  const Query& query_;
  const v1::FeedRequest& call_;
  Presenter& presenter_;
  Pager& pager_;
  wire::FeedRead read_;
  std::string direct_scope_;
  int parts_ = 0;  // How many have been offered.
};

// Appends FeedResponse.shards_read.
void AppendShardsRead(std::string& body, const RemoteTally& tally);

}  // namespace kith
