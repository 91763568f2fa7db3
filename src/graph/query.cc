#include "graph/query.h"

#include "calls/calls.h"
#include "calls/encoding.h"
#include "calls/handlers.h"
#include "graph/gather.h"
#include "runtime/join.h"

namespace kith {
namespace {

StatusOr<std::string> ToResponse(const v1::Request& request, const StatusOr<std::string>& body) {
  if (!body.ok()) return body.status();
  return EncodeResponse(request, *body);
}

}  // namespace

void Reader::Read(const Incoming& incoming) {
  if (Copy* copy = authority_.MasterOrRefuse(incoming))
    Query(*this, incoming.request(), *copy, &incoming, nullptr).Run();
}

std::optional<StatusOr<std::string>> Reader::ReadAtOnce(const v1::Request& request) {
  Query::Result result;
  if (Copy* copy = users_.FindMastered(*SubjectOf(request)))
    Query(*this, request, *copy, nullptr, &result).Run();
  return result;
}

Query::Query(Reader& reader, const v1::Request& request, Copy& copy, const Incoming* incoming,
             Result* at_once)
    : request(request),
      view(reader.users_.View(copy)),
      reader_(reader),
      critical_(IsCritical(request)),
      incoming_(incoming),
      at_once_(at_once),
      copy_(copy),
      now_(reader.clock_.Now()) {}

void Query::Run() const {
  if (view.entry().deleting()) return Finish(NoSuchUser(view.user()));
  Status status = VisitCall(request, [this]<typename Call>(const Call& call) {
    if constexpr (kRulesOf<Call>.at_master && !kRulesOf<Call>.writes) return Serve(*this, call);
    return InvalidArgument("a shard cannot run this kind of read");
  });
  if (!status.ok()) Finish(std::move(status));
}

std::vector<Copy*> Query::FindLocal(std::span<const std::string* const> users,
                                    bool timelines) const {
  std::vector<Copy*> copies = reader_.users_.FindMany(users, timelines);
  reads_others_ = true;
  for (Copy*& copy : copies) {
    if (copy == nullptr || copy == &copy_) continue;
    if (!critical_ && reader_.authority_.IsReadable(*copy, now_)) continue;
    if (cut_off_.ok()) cut_off_ = reader_.authority_.CheckInTouch(*copy);
    copy = nullptr;
  }
  return copies;
}

Status Query::Answer(std::string_view body) const {
  Finish(EncodeResponse(request, body));
  return OkStatus();
}

void Query::Finish(StatusOr<std::string> response) const {
  const bool is_final = !reader_.authority_.NeedsConfirmation(copy_, critical_);
  if (at_once_ != nullptr && !is_final) return;
  if (reads_others_) ++reader_.counts_.local_queries;
  if (at_once_ != nullptr) {
    *at_once_ = std::move(response);
    return;
  }
  if (is_final) return incoming_->replier.Respond(std::move(response));
  reader_.authority_.Confirm(copy_, [replier = incoming_->replier,
                                     response = std::move(response)](const Status& status) mutable {
    status.ok() ? replier.Respond(std::move(response)) : replier.Retry(status);
  });
}

Status Query::AnswerLater(Callback<RemoteCalls&, const Replier&> reply) const {
  if (!may_wait()) return OkStatus();
  auto on_confirmed = [&remote = reader_.remote_, replier = incoming_->replier,
                       reply = std::move(reply)](const Status& status) mutable {
    status.ok() ? reply(remote, replier) : replier.Retry(status);
  };
  reader_.authority_.NeedsConfirmation(copy_, critical_)
      ? reader_.authority_.Confirm(copy_, std::move(on_confirmed))
      : on_confirmed(OkStatus());
  return OkStatus();
}

struct Query::Waiting {
  Reader& reader;
  Incoming incoming;
  Combine combine;
  Gathered gathered;
  // For each user asked for remotely, its index in the query's whole Gather.
  std::vector<uint32_t> whole_index;

  void AddPart(ShardId shard, const wire::GatherReply& part, std::span<const uint32_t> indexes) {
    for (auto& row : *gathered.parts.emplace_back(part).mutable_rows()) {
      row.set_index(whole_index[indexes[row.index()]]);
    }
    const size_t users = indexes.size() - part.retry_size();
    if (shard == reader.users_.self() || users == 0) return;
    gathered.remote_reads += users;
    if (!Contains(gathered.other_shards, shard)) gathered.other_shards.push_back(shard);
  }

  void Finish(const Status& status) {
    if (!status.ok()) return incoming.replier.Retry(status);
    QueryCounts& counts = reader.counts_;
    ++(gathered.remote_reads == 0 ? counts.local_queries : counts.remote_queries);
    counts.remote_reads += gathered.remote_reads;
    incoming.replier.Respond(ToResponse(incoming.request(), combine(gathered)));
  }
};

Status Query::Gather(wire::Gather gather, Combine combine) const {
  const std::vector<Copy*> copies = FindLocal(UsersOf(gather), /*timelines=*/false);
  return Gather(std::move(gather), copies, std::move(combine));
}

Status Query::Gather(wire::Gather gather, std::span<const Copy* const> copies,
                     Combine combine) const {
  std::vector<uint32_t> missing;
  for (uint32_t i = 0; i < copies.size(); ++i) {
    if (copies[i] == nullptr) missing.push_back(i);
  }
  if (!missing.empty()) {
    if (!may_wait()) return OkStatus();
    // Asking the other shards again and again would delay the heartbeats that end this.
    Status obstacle = cut_off_.ok() ? reader_.authority_.CheckInTouch(copy_) : cut_off_;
    obstacle.Update(reader_.remote_.Admit());
    if (!obstacle.ok()) {
      incoming_->replier.Retry(obstacle);
      return OkStatus();
    }
  }
  Gathered gathered;
  gathered.parts.push_back(ReadCopies(reader_.users_, gather, copies));
  missing.empty() ? Finish(ToResponse(request, combine(gathered)))
                  : GatherRemotely(std::move(gather), std::move(gathered), std::move(missing),
                                   std::move(combine));
  return OkStatus();
}

void Query::GatherRemotely(wire::Gather gather, Gathered gathered, std::vector<uint32_t> missing,
                           Combine combine) const {
  for (int i = 0; std::cmp_less(i, missing.size()); ++i) {
    gather.mutable_users()->SwapElements(i, missing[i]);
    if (!gather.items().empty()) gather.set_items(i, gather.items(missing[i]));
  }
  const int count = static_cast<int>(missing.size());
  gather.mutable_users()->DeleteSubrange(count, gather.users_size() - count);
  if (!gather.items().empty()) gather.mutable_items()->Truncate(count);
  gather.set_critical(critical_);

  const auto waiting = std::make_shared<Waiting>(
      Waiting{reader_, *incoming_, std::move(combine), std::move(gathered), std::move(missing)});
  Join join([waiting](const Status& status) { waiting->Finish(status); });
  if (reader_.authority_.NeedsConfirmation(copy_, critical_))
    reader_.authority_.Confirm(copy_, join.Add());
  reader_.remote_.Scatter(
      std::move(gather),
      [waiting](ShardId shard, const wire::GatherReply& part, std::span<const uint32_t> indexes) {
        waiting->AddPart(shard, part, indexes);
      },
      join.Add());
  join.Seal();
}

}  // namespace kith
