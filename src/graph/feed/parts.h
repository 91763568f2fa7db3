// A feed whose authors are on several shards. Each merges its own into a *part*, and the reader's
// shard joins those.
#pragma once

#include "graph/feed/merge.h"
#include "graph/query.h"

namespace kith {

// Runs the merge, and applies the audiences and conditions. All else that may hide a post is for
// the reader's shard to judge.
wire::GatherReply MergeToPart(const LocalUsers& users, const wire::FeedRead& read,
                              FeedMerge& merge);

// Takes the items out of the gathered parts, and returns the first `limit` of them all.
wire::FeedPart JoinParts(Gathered& gathered, uint32_t limit);
// Leaves at most one part, so that a long read holds one page, and knows where that ends.
void FoldParts(Gathered& gathered, uint32_t limit);

// Whether the part's frontier is a post that it does not have.
bool EndsAtSkippedPost(const wire::FeedPart& part);

}  // namespace kith
