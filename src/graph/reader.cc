#include "graph/reader.h"

#include "calls/calls.h"
#include "calls/encoding.h"
#include "calls/handlers.h"
#include "graph/gather.h"
#include "runtime/join.h"

namespace kith {
namespace {

bool NeedsConfirmation(const Copy& copy, const Leases* leases) {
  return leases == nullptr || !leases->IsReadable(copy);
}

// Leaves in `gather` only the users at the ascending `indexes`.
void KeepOnly(const std::vector<uint32_t>& indexes, wire::Gather& gather) {
  const int count = static_cast<int>(indexes.size());
  for (int i = 0; i < count; ++i) {
    gather.mutable_users()->SwapElements(i, indexes[i]);
    if (!gather.items().empty()) gather.set_items(i, gather.items(indexes[i]));
  }
  gather.mutable_users()->DeleteSubrange(count, gather.users_size() - count);
  if (!gather.items().empty()) gather.mutable_items()->Truncate(count);
}

}  // namespace

StatusOr<Reading> Reader::ReadLocally(const v1::Request& request, const Copy& copy,
                                      const Leases* leases) const {
  if (copy.is_deleting()) return NoSuchUser(copy.id());
  const Query query{users_.View(copy), users_, leases};
  StatusOr<Reading> reading =
      VisitCall(request, [&]<typename Call>(const Call& call) -> StatusOr<Reading> {
        if constexpr (kRulesOf<Call>.at_master && !kRulesOf<Call>.writes) return Serve(query, call);
        return InvalidArgument("a shard cannot run this kind of read");
      });
  NeedsUsers* const needs = reading.ok() ? std::get_if<NeedsUsers>(&*reading) : nullptr;
  if (needs == nullptr) return reading;
  const std::vector<const Copy*> copies = FindReadable(*needs, copy, leases);
  if (std::ranges::count(copies, nullptr) > 0) return reading;
  Gathered gathered;
  gathered.parts.push_back(ReadCopies(users_, needs->gather, copies));
  KITH_ASSIGN_OR_RETURN(std::string body, needs->combine(gathered));
  return Answered{std::move(body), /*has_read_neighbours=*/true};
}

std::vector<const Copy*> Reader::FindReadable(const NeedsUsers& needs, const Copy& subject,
                                              const Leases* leases) const {
  std::vector<const Copy*> copies;
  copies.reserve(needs.gather.users_size() + needs.readable.size());
  for (const Copy* copy : users_.FindMany(UsersOf(needs.gather))) {
    const bool is_readable =
        copy == &subject || (copy != nullptr && !NeedsConfirmation(*copy, leases));
    copies.push_back(is_readable ? copy : nullptr);
  }
  copies.insert(copies.end(), needs.readable.begin(), needs.readable.end());
  return copies;
}

StatusOr<std::string> Reader::Conclude(const v1::Request& request,
                                       const StatusOr<Reading>& reading) {
  if (!reading.ok()) return reading.status();
  const Answered& answered = std::get<Answered>(*reading);
  if (answered.has_read_neighbours) ++counts_.local_queries;
  return EncodeResponse(request, answered.body);
}

std::optional<StatusOr<std::string>> Reader::ReadAtOnce(const v1::Request& request) {
  const Copy* copy = users_.FindMastered(*SubjectOf(request));
  if (copy == nullptr) return std::nullopt;
  const Leases leases = authority_.ReadLeases();
  if (NeedsConfirmation(*copy, &leases)) return std::nullopt;
  StatusOr<Reading> reading = Answered();
  if (!disk_.Read(nullptr, [&] { reading = ReadLocally(request, *copy, &leases); }))
    return std::nullopt;
  if (reading.ok() && !std::holds_alternative<Answered>(*reading)) return std::nullopt;
  return Conclude(request, reading);
}

void Reader::Read(const Incoming& incoming) {
  Copy* copy = authority_.MasterOrRefuse(incoming);
  if (copy == nullptr) return;
  const Leases present = authority_.ReadLeases();
  const Leases* const leases = IsCritical(incoming.request()) ? nullptr : &present;
  StatusOr<Reading> reading = Answered();
  if (!disk_.Read(&incoming, [&] { reading = ReadLocally(incoming.request(), *copy, leases); }))
    return;
  if (reading.ok() && std::holds_alternative<NeedsUsers>(*reading))
    return AskOtherShards(incoming, *copy, leases, std::get<NeedsUsers>(*std::move(reading)));

  NeedsManager last_step;
  if (reading.ok() && std::holds_alternative<NeedsManager>(*reading)) {
    last_step = std::get<NeedsManager>(*std::move(reading));
  } else {
    last_step.reply = [response = Conclude(incoming.request(), reading)](
                          RemoteCalls& /*remote*/, const Replier& replier) mutable {
      replier.Respond(std::move(response));
    };
  }
  auto on_confirmed = [&remote = remote_, replier = incoming.replier,
                       reply = std::move(last_step.reply)](const Status& status) mutable {
    status.ok() ? reply(remote, replier) : replier.Retry(status);
  };
  NeedsConfirmation(*copy, leases) ? authority_.Confirm(*copy, std::move(on_confirmed))
                                   : on_confirmed(OkStatus());
}

struct Reader::Waiting {
  Reader& reader;
  Incoming incoming;
  decltype(NeedsUsers::combine) combine;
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
    const StatusOr<std::string> body = combine(gathered);
    if (!body.ok()) return incoming.replier.Respond(body.status());
    incoming.replier.Respond(EncodeResponse(incoming.request(), *body));
  }
};

// Asking the other shards again and again would delay the heartbeats that end a cut.
Status Reader::CheckMayAsk(const wire::Gather& gather, const std::vector<uint32_t>& missing,
                           const Copy& subject) const {
  // Every user is checked, so that those whose guards have gone all ask for their new entries.
  Status in_touch = authority_.CheckInTouch(subject);
  for (const uint32_t index : missing) {
    if (const Copy* copy = users_.FindMastered(gather.users(static_cast<int>(index))))
      in_touch.Update(authority_.CheckInTouch(*copy));
  }
  KITH_RETURN_IF_ERROR(in_touch);
  return remote_.Admit();
}

void Reader::AskOtherShards(const Incoming& incoming, Copy& copy, const Leases* leases,
                            NeedsUsers needs) {
  const std::vector<const Copy*> copies = FindReadable(needs, copy, leases);
  std::vector<uint32_t> missing;
  for (uint32_t i = 0; i < copies.size(); ++i) {
    if (copies[i] == nullptr) missing.push_back(i);
  }
  if (const Status obstacle = CheckMayAsk(needs.gather, missing, copy); !obstacle.ok())
    return incoming.replier.Retry(obstacle);
  Gathered gathered;
  wire::GatherReply& own = gathered.parts.emplace_back();
  if (!disk_.Read(&incoming, [&] { own = ReadCopies(users_, needs.gather, copies); })) return;
  KeepOnly(missing, needs.gather);
  needs.gather.set_critical(leases == nullptr);

  const auto waiting = std::make_shared<Waiting>(
      Waiting{*this, incoming, std::move(needs.combine), std::move(gathered), std::move(missing)});
  Join join([waiting](const Status& status) { waiting->Finish(status); });
  if (NeedsConfirmation(copy, leases)) authority_.Confirm(copy, join.Add());
  remote_.Scatter(
      std::move(needs.gather),
      [waiting](ShardId shard, const wire::GatherReply& part, std::span<const uint32_t> indexes) {
        waiting->AddPart(shard, part, indexes);
      },
      join.Add());
  join.Seal();
}

}  // namespace kith
