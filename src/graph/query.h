// Reads at a user's master, those that also read its neighbours included.
#pragma once

#include "graph/authority.h"
#include "graph/remote_calls.h"

namespace kith {

// Counts the queries that read a user's neighbours, by whether other shards were asked.
struct QueryCounts {
  uint64_t local_queries = 0;
  uint64_t remote_queries = 0;
  uint64_t remote_reads = 0;
};

// Runs each read's handler. Neighbours come from this shard's copies where those are current, and
// else from their masters.
class Reader {
 public:
  Reader(const Executor& clock, const LocalUsers& users, Authority& authority, RemoteCalls& remote)
      : clock_(clock), users_(users), authority_(authority), remote_(remote) {}

  void Read(const Incoming& incoming);
  // The encoded response to a read that is not critical, if this shard alone can give it now.
  std::optional<StatusOr<std::string>> ReadAtOnce(const v1::Request& request);

  const QueryCounts& counts() const { return counts_; }

 private:
  friend class Query;

  const Executor& clock_;
  const LocalUsers& users_;
  Authority& authority_;
  RemoteCalls& remote_;
  QueryCounts counts_;
};

// What a query has read of other users. Rows are numbered as in the query's whole Gather.
struct Gathered {
  std::vector<wire::GatherReply> parts;
  uint32_t remote_reads = 0;
  ShardList other_shards;

  // Returns one row for each of the `count` users, or null where the user does not exist.
  std::vector<const wire::GatherReply::Row*> Rows(size_t count) const {
    std::vector<const wire::GatherReply::Row*> rows(count);
    for (const wire::GatherReply& part : parts) {
      for (const auto& row : part.rows()) rows[row.index()] = &row;
    }
    return rows;
  }
};

// One read being answered. Its handler calls one of Answer, Gather and AnswerLater and returns OK,
// or else returns an error. A read may be run twice, so a handler changes nothing.
class Query {
 public:
  // Makes the encoded body of the response.
  using Combine = absl::AnyInvocable<StatusOr<std::string>(const Gathered&)>;

  // `body` is the call's own response message, encoded.
  Status Answer(std::string_view body) const;

  // The copies to read these users from here; null where there is none.
  std::vector<Copy*> FindLocal(std::span<const std::string* const> users, bool timelines) const;
  UserView View(const Copy& copy) const { return reader_.users_.View(copy); }

  // Whether the answer may come later. If not, a handler that needs other nodes may just return OK,
  // and the read is run again by a path that can wait.
  bool may_wait() const { return at_once_ == nullptr; }

  // Reads `gather` from `copies`, which is FindLocal of its users, and the rest from their masters.
  Status Gather(wire::Gather gather, std::span<const Copy* const> copies, Combine combine) const;
  Status Gather(wire::Gather gather, Combine combine) const;

  // Runs `reply` once what has been read so far may be returned.
  Status AnswerLater(Callback<RemoteCalls&, const Replier&> reply) const;

  const v1::Request& request;
  // The rows of the call's subject.
  const UserView view;

 private:
  friend class Reader;
  using Result = std::optional<StatusOr<std::string>>;
  struct Waiting;

  // Either `incoming` is replied to, or else the response goes to `at_once` if it needs no waiting.
  Query(Reader& reader, const v1::Request& request, Copy& copy, const Incoming* incoming,
        Result* at_once);

  void Run() const;
  void Finish(StatusOr<std::string> response) const;
  void GatherRemotely(wire::Gather gather, Gathered gathered, std::vector<uint32_t> missing,
                      Combine combine) const;

  Reader& reader_;
  const bool critical_;
  const Incoming* const incoming_;
  Result* const at_once_;
  mutable bool reads_others_ = false;
  mutable Status cut_off_;  // Why one of the other users cannot be read anywhere yet.
  Copy& copy_;
  const Instant now_;
};

}  // namespace kith
