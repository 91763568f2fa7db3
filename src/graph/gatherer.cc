#include "graph/gatherer.h"

#include "calls/encoding.h"

namespace kith {
namespace {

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

std::vector<const Copy*> Gatherer::FindReadable(const wire::Gather& gather, const Copy* subject,
                                                const Leases* leases) const {
  if (gather.has_probing()) return std::vector<const Copy*>(gather.users_size());
  std::vector<const Copy*> copies;
  copies.reserve(gather.users_size());
  for (const Copy* copy : parts_.users.FindMany(UsersOf(gather))) {
    const bool is_readable =
        copy != nullptr && (copy == subject || !NeedsConfirmation(*copy, leases));
    copies.push_back(is_readable ? copy : nullptr);
  }
  return copies;
}

// Asking the other shards again and again would delay the heartbeats that end a cut.
Status Gatherer::CheckMayAsk(const wire::Gather& gather,
                             std::span<const Copy* const> copies) const {
  // Every user is checked, so that those whose guards have gone all ask for their new entries.
  Status in_touch;
  for (int i = 0; i < gather.users_size(); ++i) {
    if (copies[i] != nullptr) continue;
    if (const Copy* copy = parts_.users.FindMastered(gather.users(i)))
      in_touch.Update(parts_.authority.CheckInTouch(*copy));
  }
  KITH_RETURN_IF_ERROR(in_touch);
  return parts_.remote.Admit();
}

void Gatherer::AskMasters(wire::Gather gather, std::span<const Copy* const> copies, uint32_t first,
                          std::shared_ptr<Gathering> gathering, GatherTerms terms,
                          Callback<Status> done) {
  std::vector<uint32_t> missing;
  for (int i = 0; i < gather.users_size(); ++i) {
    if (copies[i] == nullptr) missing.push_back(i);
  }
  KeepOnly(missing, gather);
  auto add = [this, self = parts_.users.self(), first, missing = std::move(missing),
              gathering = std::move(gathering)](ShardId shard, wire::GatherReply part,
                                                std::span<const uint32_t> indexes) {
    for (auto& row : *part.mutable_rows()) row.set_index(first + missing[indexes[row.index()]]);
    const size_t users = indexes.size() - part.retry_size() - part.postponed_size();
    gathering->Add(std::move(part));
    if (shard == self || users == 0) return;
    RemoteTally& tally = gathering->gathered.tally;
    tally.remote_reads += users;
    counts_.remote_reads += users;
    if (!Contains(tally.other_shards, shard)) tally.other_shards.push_back(shard);
  };
  parts_.remote.Scatter(std::move(gather), std::move(add), std::move(done), terms);
}

void Gatherer::Respond(Incoming incoming, Gathering& gathering) {
  StatusOr<Combined> combined = gathering.combine(gathering.gathered);
  if (combined.ok() && std::holds_alternative<Fetched>(*combined)) {
    incoming.fetched = gathering.Stack(std::get<Fetched>(*std::move(combined)));
    return ServeAgain(std::move(incoming));
  }
  CountQuery(gathering.gathered.tally);
  if (!combined.ok()) return incoming.replier.Respond(combined.status());
  incoming.replier.Respond(
      EncodeResponse(incoming.request(), std::get<std::string>(*std::move(combined))));
}

}  // namespace kith
