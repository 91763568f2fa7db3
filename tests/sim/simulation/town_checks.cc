// The checks of town.h.
#include <map>
#include <set>

#include <absl/algorithm/container.h>
#include "calls/labels.h"
#include "kith/reason.h"
#include "sim/simulation/request_mix.h"
#include "sim/simulation/town.h"
#include "sim/world/requests.h"

namespace kith::sim {
namespace {

using Calls = std::deque<Call>;

bool IsGuest(const std::string& user) { return std::ranges::count(kGuests, user) > 0; }
bool Overlap(Span one, Span other) { return one.start <= other.end && other.start <= one.end; }

// Never 0.
int64_t OwnerCode(const std::string& user, uint64_t item) {
  return static_cast<int64_t>(StableHash(user, item) | 1);
}

Status Broken(std::string_view promise, const Call& call) {
  return Internal("{}: {}", promise, call.ToString());
}

// ---- A name never has two owners. ----

class NameHistory {
 public:
  NameHistory(const Calls& calls, std::string name) : calls_(calls), name_(std::move(name)) {
    for (const Call& call : calls) Enter(call);
  }

  Status Check() const {
    const std::optional<size_t> stuck = FindUnexplained(operations_);
    return stuck ? Broken("no order explains the owners of " + name_, *sources_[*stuck])
                 : OkStatus();
  }

 private:
  void Enter(const Call& call) {
    const v1::Request& request = call.request;
    const v1::LabelObjectRequest& label = request.label_object();
    const v1::AddObjectRequest& post = request.add_object();
    const std::string& guest = request.add_user().user();
    if (absl::c_linear_search(label.add_names(), name_))
      Claim(call, call.span, OwnerCode(label.id().user(), 0));
    if (absl::c_linear_search(label.remove_names(), name_))
      Release(call, OwnerCode(label.id().user(), 0));
    if (absl::c_linear_search(post.names(), name_))
      Claim(call, call.span, OwnerCode(post.user(), post.item()));
    if (absl::c_linear_search(request.add_user().names(), name_)) {
      // A guest that is deleted at once may have been made without its name.
      const bool may_be_undone =
          call.ok() && std::ranges::any_of(calls_, [&](const Call& other) {
            return other.request.delete_user().user() == guest && Overlap(call.span, other.span);
          });
      Claim(call, may_be_undone ? Span{call.span.start} : call.span, OwnerCode(guest, 0));
    }
    if (request.has_delete_user()) Release(call, OwnerCode(request.delete_user().user(), 0));
    if (const v1::ObjectId& id = request.delete_object().id(); WasGivenName(id))
      Release(call, OwnerCode(id.user(), id.item()));
    if (call.ok() && absl::c_linear_search(request.resolve_names().names(), name_)) {
      const auto& named = call.response().resolve_names().named();
      const int64_t owner =
          named.empty() ? 0 : OwnerCode(named[0].id().user(), named[0].id().item());
      Add(call, call.span, [owner](State& state) { return state[0] == owner; });
    }
  }

  bool WasGivenName(const v1::ObjectId& id) const {
    return std::ranges::any_of(calls_, [&](const Call& call) {
      const v1::AddObjectRequest& post = call.request.add_object();
      return post.item() == id.item() && absl::c_linear_search(post.names(), name_);
    });
  }

  void Claim(const Call& call, Span span, int64_t owner) {
    if (call.refused()) {
      if (ReasonOf(call.reply->status()) == v1::Error::NAME_TAKEN)
        Add(call, span, [](State& state) { return state[0] != 0; });
      return;
    }
    Add(call, span, [owner](State& state) {
      if (state[0] == 0) state[0] = owner;
      return state[0] == owner;
    });
  }

  void Release(const Call& call, int64_t owner) {
    if (call.refused()) return;
    Add(call, call.span, [owner](State& state) {
      if (state[0] == owner) state[0] = 0;
      return true;
    });
  }

  void Add(const Call& call, Span span, std::function<bool(State&)> step) {
    operations_.push_back({span, std::move(step)});
    sources_.push_back(&call);
  }

  const Calls& calls_;
  const std::string name_;
  std::vector<Operation> operations_;
  std::vector<const Call*> sources_;
};

// ---- No follow survives a block. ----

struct EdgeWrite {
  const Call* call;
  std::string from;
  std::string type;
  std::string to;
  bool adds = false;
};

std::vector<EdgeWrite> EdgeWritesOf(const Calls& calls) {
  std::vector<EdgeWrite> writes;
  for (const Call& call : calls) {
    const auto enter = [&](const auto& holder) {
      const auto add = [&](const auto& edge, bool adds) {
        writes.push_back({&call, edge.id1().user(), edge.type(), edge.id2().user(), adds});
      };
      if (holder.has_add_association()) add(holder.add_association(), true);
      if (holder.has_delete_association()) add(holder.delete_association(), false);
    };
    enter(call.request);
    std::ranges::for_each(call.request.write_batch().writes(), enter);
  }
  return writes;
}

class FollowHistory {
 public:
  FollowHistory(const std::vector<EdgeWrite>& all, std::string from, std::string to)
      : from_(std::move(from)), to_(std::move(to)) {
    for (const EdgeWrite& write : all) {
      if (std::minmax(write.from, write.to) != std::minmax(from_, to_)) continue;
      if (write.type == "blocks" && !write.call->refused()) blocks_.push_back(write);
      if (write.type == "follows" && write.from == from_) follows_.push_back(write);
    }
    for (const EdgeWrite& write : follows_) {
      if (!write.call->refused()) follow_.Write(write.call->span, write.adds ? 1 : 0, false);
    }
    for (const EdgeWrite& write : blocks_) {
      if (write.adds) follow_.Write(write.call->span, 0, false);
    }
  }

  Status Check(const Calls& calls) const {
    for (const EdgeWrite& write : follows_) {
      if (write.adds && write.call->ok() && IsSurelyBlocked(write.call->span))
        return Broken("a follow is taken past a block", *write.call);
      const bool is_excluded =
          write.call->refused() && ReasonOf(write.call->reply->status()) == v1::Error::EXCLUDED;
      if (is_excluded && !MayBeBlocked(write.call->span))
        return Broken("a follow is excluded by no block", *write.call);
    }
    for (const Call& call : calls) {
      if (!call.ok() || !Reads(call.request.get_associations())) continue;
      const bool is_there = !call.response().get_associations().associations().empty();
      if (is_there && IsSurelyBlocked(call.span)) return Broken("a follow survives a block", call);
      if (!follow_.MayHold(is_there ? 1 : 0, call.span))
        return Broken("a follow is lost, or has come back", call);
    }
    return OkStatus();
  }

 private:
  bool Reads(const v1::GetAssociationsRequest& read) const {
    if (read.id2s().empty()) return false;
    const bool is_inverse = read.type() == "followed_by";
    return read.id1().user() == (is_inverse ? to_ : from_) &&
           read.id2s(0).user() == (is_inverse ? from_ : to_);
  }

  bool IsSurelyBlocked(Span during) const {
    return std::ranges::any_of(blocks_, [&](const EdgeWrite& block) {
      return block.adds && block.call->span.end < during.start &&
             std::ranges::none_of(
                 blocks_,
                 [&](const EdgeWrite& other) {
                   return !other.adds && other.from == block.from &&
                          Overlap(other.call->span, {block.call->span.start, during.end});
                 });
    });
  }

  bool MayBeBlocked(Span during) const {
    return std::ranges::any_of(blocks_, [&](const EdgeWrite& block) {
      return block.adds && block.call->span.start <= during.end &&
             std::ranges::none_of(blocks_, [&](const EdgeWrite& other) {
               return !other.adds && other.from == block.from &&
                      other.call->span.start > block.call->span.end &&
                      other.call->span.end < during.start;
             });
    });
  }

  const std::string from_;
  const std::string to_;
  std::vector<EdgeWrite> blocks_;
  std::vector<EdgeWrite> follows_;
  Register follow_;
};

// ---- A delivery arrives exactly once. ----

struct Note {
  const Call* sent = nullptr;
  const v1::AddObjectRequest* object = nullptr;
  std::vector<const Call*> deletions;
};

// By time.
std::map<int64_t, Note> NotesOf(const Calls& calls) {
  std::map<int64_t, Note> notes;
  std::map<uint64_t, int64_t> times;  // By item.
  for (const Call& call : calls) {
    for (const auto& write : call.request.write_batch().writes()) {
      const v1::AddObjectRequest& object = write.deliver_object().object();
      if (write.has_deliver_object()) notes[object.time()] = {&call, &object};
    }
    if (!call.ok() || call.request.list_objects().type() != "note") continue;
    for (const v1::Object& note : call.response().list_objects().objects())
      times[note.id().item()] = note.time();
  }
  for (const Call& call : calls) {
    const auto time = times.find(call.request.delete_object().id().item());
    if (time != times.end() && !call.refused()) notes[time->second].deletions.push_back(&call);
  }
  return notes;
}

Status CheckNotes(const std::map<int64_t, Note>& notes, const Call& read) {
  std::set<int64_t> listed;
  for (const v1::Object& object : read.response().list_objects().objects()) {
    const Note& note = notes.at(object.time());
    if (!listed.insert(object.time()).second) return Broken("a note has arrived twice", read);
    // A repeat finds no user once that has been deleted, whatever an earlier attempt did.
    const bool sender_is_gone = note.sent->refused() && IsGuest(object.sender()) &&
                                ReasonOf(note.sent->reply->status()) == v1::Error::NO_SUCH_USER;
    if (note.sent->refused() && !sender_is_gone)
      return Broken("a refused batch has delivered a note", read);
    if (std::ranges::any_of(note.deletions,
                            [&](const Call* one) { return one->span.end < read.span.start; }))
      return Broken("a deleted note has come back", read);
  }
  for (const auto& [time, note] : notes) {
    if (listed.contains(time) || note.object->user() != read.request.list_objects().user() ||
        !note.sent->ok() || note.sent->span.end >= read.span.start ||
        IsGuest(note.sent->request.write_batch().user())) {
      continue;
    }
    if (std::ranges::none_of(note.deletions,
                             [&](const Call* one) { return one->span.start <= read.span.end; }))
      return Broken(fmt::format("the note of time {} is missing", time), read);
  }
  return OkStatus();
}

// ---- Nothing expired is read, and nothing goes early. ----

Status CheckNothingExpired(const Cluster& cluster, const Call& read) {
  const v1::Response& response = read.response();
  const auto has_expired = [&](const auto& row) {
    return row.expires() != 0 && row.expires() <= cluster.LowestWallMillis(read.span.start);
  };
  if (std::ranges::any_of(response.list_objects().objects(), has_expired) ||
      std::ranges::any_of(response.feed().items(), has_expired) ||
      std::ranges::any_of(response.list_tagged().objects(), has_expired) ||
      std::ranges::any_of(response.list_associations().associations(), has_expired)) {
    return Broken("what has expired is read", read);
  }
  return OkStatus();
}

Status CheckStoryCount(const Cluster& cluster, const Calls& calls, const Call& read,
                       uint64_t count) {
  uint64_t least = 0;
  uint64_t most = 0;
  for (const Call& call : calls) {
    const v1::AddObjectRequest& story = call.request.add_object();
    if (story.type() != "story" || story.user() != *SubjectOf(read.request) || call.refused())
      continue;
    if (call.span.start <= read.span.end &&
        story.expires() > cluster.LowestWallMillis(read.span.start))
      ++most;
    if (call.span.end < read.span.start &&
        story.expires() > cluster.HighestWallMillis(read.span.end))
      ++least;
  }
  if (least <= count && count <= most) return OkStatus();
  return Broken(fmt::format("there are {} to {} stories", least, most), read);
}

Status CheckRead(const Cluster& cluster, const Calls& calls, const std::map<int64_t, Note>& notes,
                 const Call& read) {
  KITH_RETURN_IF_ERROR(CheckNothingExpired(cluster, read));
  if (read.request.has_count_objects())
    return CheckStoryCount(cluster, calls, read, read.response().count_objects().count());
  const std::string& type = read.request.list_objects().type();
  const uint64_t rows = read.response().list_objects().objects_size();
  if (type == "note") return CheckNotes(notes, read);
  if (type == "story") return CheckStoryCount(cluster, calls, read, rows);
  return type == "tick" && rows > kKeptTicks ? Broken("too many are kept", read) : OkStatus();
}

// ---- Once settled. ----

struct Holdings {
  std::multimap<std::string, std::string> owners;  // By name.
  std::set<std::string> tagged;
};

std::string IdText(const v1::ObjectId& id) { return FormatObjectId(id.user(), id.item()); }

Status InspectUser(Cluster& cluster, const std::string& user, Holdings& holdings) {
  const Reply scan = cluster.Call(ScanOf(user, true));
  if (absl::IsNotFound(scan.status())) return OkStatus();
  KITH_RETURN_IF_ERROR(scan);
  std::set<uint64_t> tied;
  std::map<std::string, std::set<std::string>> types_by_end;
  for (const v1::Association& half : scan->scan_user().associations()) {
    if (half.type() == "#name") holdings.owners.emplace(LabelIn(half), IdText(half.id1()));
    if (half.type() == "#tag" && half.expires() == 0) holdings.tagged.insert(IdText(half.id1()));
    if (half.type() == "#goes_with") tied.insert(half.id1().item());
    types_by_end[half.id2().user()].insert(half.type());
  }
  for (const auto& [other, types] : types_by_end) {
    if ((types.contains("blocks") || types.contains("blocks_by")) &&
        (types.contains("follows") || types.contains("followed_by"))) {
      return Internal("there is both a block and a follow between {} and {}", user, other);
    }
  }
  for (const v1::Object& object : scan->scan_user().objects()) {
    if (IsGuest(object.sender()) && !tied.contains(object.id().item()))
      return Internal("{} has outlived its sender", IdText(object.id()));
  }
  return OkStatus();
}

Status InspectName(Cluster& cluster, const std::string& name, const Holdings& holdings) {
  v1::Request request;
  request.mutable_resolve_names()->add_names(name);
  KITH_ASSIGN_OR_RETURN(const v1::Response response, cluster.Call(request));
  const auto& named = response.resolve_names().named();
  const auto holder = holdings.owners.find(name);
  if (std::cmp_not_equal(holdings.owners.count(name), named.size()) ||
      (!named.empty() && holder->second != IdText(named[0].id()))) {
    return Internal("{} objects hold {}, which resolves to: {}", holdings.owners.count(name), name,
                    response.ShortDebugString());
  }
  if (!named.empty()) return OkStatus();
  request.mutable_label_object()->mutable_id()->set_user(kCitizens[0]);
  request.mutable_label_object()->add_add_names(name);
  return WithContext(cluster.Call(request).status(), "a free name is stranded");
}

}  // namespace

Status CheckTown(const Cluster& cluster, const Calls& calls) {
  for (const char* name : kTownNames) KITH_RETURN_IF_ERROR(NameHistory(calls, name).Check());
  const std::vector<EdgeWrite> edges = EdgeWritesOf(calls);
  for (const char* from : kCitizens) {
    for (const char* to : kCitizens)
      KITH_RETURN_IF_ERROR(FollowHistory(edges, from, to).Check(calls));
  }
  const std::map<int64_t, Note> notes = NotesOf(calls);
  for (const Call& call : calls) {
    if (call.ok()) KITH_RETURN_IF_ERROR(CheckRead(cluster, calls, notes, call));
    const bool is_explained =
        !call.refused() || ReasonOf(call.reply->status()) != v1::Error::UNSPECIFIED;
    if (!is_explained || call.FailedWith(StatusCode::kInvalidArgument))
      return Broken("nothing explains the error", call);
  }
  return OkStatus();
}

Status InspectTown(Cluster& cluster) {
  Holdings holdings;
  for (const char* user : kCitizens) KITH_RETURN_IF_ERROR(InspectUser(cluster, user, holdings));
  for (const char* user : kGuests) KITH_RETURN_IF_ERROR(InspectUser(cluster, user, holdings));
  for (const char* name : kTownNames) KITH_RETURN_IF_ERROR(InspectName(cluster, name, holdings));
  v1::Request request;
  request.mutable_list_tagged()->set_tag(kTownTag);
  request.mutable_list_tagged()->set_limit(kMaxPageRows);
  KITH_ASSIGN_OR_RETURN(const v1::Response response, cluster.Call(request));
  std::set<std::string> listed;
  for (const v1::Object& object : response.list_tagged().objects()) {
    if (object.expires() == 0) listed.insert(IdText(object.id()));
  }
  return listed == holdings.tagged ? OkStatus()
                                   : Internal("a tag's list lacks some of its objects");
}

}  // namespace kith::sim
