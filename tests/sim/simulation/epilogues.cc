#include "sim/simulation/epilogues.h"

#include "graph/layout/object_rows.h"
#include "sim/world/requests.h"
#include "sim/world/stored_copies.h"

namespace kith::sim {
namespace {

constexpr Duration kScrubLimit = 60s;

StatusOr<uint64_t> AddPost(Cluster& cluster, const std::string& user) {
  KITH_ASSIGN_OR_RETURN(const v1::Response response, cluster.Call(Post(user, "sound", 1)));
  return response.add_object().id().item();
}

}  // namespace

Status DamageMastersRow(Cluster& cluster, const std::string& user) {
  KITH_ASSIGN_OR_RETURN(const uint64_t item, AddPost(cluster, user));
  KITH_RETURN_IF_ERROR(cluster.Settle());
  // A write has reached the pages once it has left the journal, however busy the shard is.
  cluster.scheduler().RunFor(cluster.options().shard.journal_time + kTimeToFold);
  KITH_ASSIGN_OR_RETURN(const v1::Response where, cluster.Call(Locate(user)));
  if (where.locate().replicas().empty()) return OkStatus();
  std::string key;
  std::string sound;
  EditCopy(cluster.FindShard(where.locate().master())->disk(), user, [&](CopyRows& rows) {
    key = keys::InTimeline(ObjectPlace::Parse(item, rows.at(keys::Object(item))).entry);
    sound = rows.at(key);
    rows.at(key).replace(sound.find("sound"), 5, "wrong");
  });

  const bool has_majority = where.locate().replicas_size() > 1 && !where.locate().guards().empty();
  for (const Duration end = cluster.scheduler().Now() + kScrubLimit;;
       cluster.scheduler().RunFor(500ms)) {
    KITH_ASSIGN_OR_RETURN(const v1::Response status, cluster.Call(GetStatus()));
    const std::string said = status.ShortDebugString();
    if (said.find(has_majority ? "was damaged" : "no majority") != std::string::npos) break;
    if (cluster.scheduler().Now() > end) return Internal("the scrub has not said so: {}", said);
  }
  KITH_RETURN_IF_ERROR(cluster.Settle());
  for (Machine& shard : cluster.shards()) {
    const CopyRows rows = ReadCopy(shard.disk(), user);
    if (!rows.contains(key) || rows.at(key) == sound) continue;
    if (has_majority || shard.shard_id() != where.locate().master())
      return Internal("{} has the damaged row", shard.address());
  }
  return OkStatus();
}

Status LoseOnlyCopy(Cluster& cluster, const std::string& user) {
  KITH_ASSIGN_OR_RETURN(const v1::Response where, cluster.Call(Locate(user)));
  const auto& replicas = where.locate().replicas();
  Machine& master = *cluster.FindShard(where.locate().master());
  Disk::Rows image = master.disk().Image();
  // Only the last replica gets the post, if there is one.
  for (int i = 0; i + 1 < replicas.size(); ++i)
    cluster.Separate(master, *cluster.FindShard(replicas[i]));
  KITH_ASSIGN_OR_RETURN(const uint64_t item, AddPost(cluster, user));
  cluster.scheduler().RunFor(50ms);
  master.Crash();
  master.disk().Restore(std::move(image), /*as_damaged_log=*/true);
  // The others forget what they had seen of it, so that the damage alone must tell.
  if (replicas.empty()) {
    for (Machine* machine : cluster.machines()) machine->Crash();
  }
  cluster.Heal();

  const Reply refused = cluster.Call(GetObject(user, item), 8s);
  if (!absl::IsUnavailable(refused.status()))
    return Internal("a user that has lost writes is served: {}", refused.status().ToString());
  KITH_ASSIGN_OR_RETURN(const v1::Response status, cluster.Call(GetStatus()));
  if (status.ShortDebugString().find("accept-loss") == std::string::npos)
    return Internal("status does not name the way out: {}", status.ShortDebugString());

  v1::Request accept;
  accept.mutable_accept_loss();
  KITH_RETURN_IF_ERROR(cluster.Call(accept));
  KITH_ASSIGN_OR_RETURN(const uint64_t next, AddPost(cluster, user));
  if (next <= item) return Internal("item {} was given after {}", next, item);
  if (replicas.empty()) return OkStatus();
  return WithContext(cluster.Call(GetObject(user, item)).status(), "the best copy was not taken");
}

}  // namespace kith::sim
