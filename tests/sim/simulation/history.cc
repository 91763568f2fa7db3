#include "sim/simulation/history.h"

#include <algorithm>
#include <map>
#include <set>
#include <utility>

#include "api/calls.h"
#include "base/check.h"

namespace kith::sim {
namespace {

using v1::Request;
using Step = std::function<bool(State&)>;

// How far a replica that still serves may be behind its master.
constexpr Duration kMaxReplicaLag = 2s;

// The places in the State of a profile, of a mortal, and of one user's halves towards another.
enum ProfileSlot { kVersion, kCounter };
enum MortalSlot { kBirth, kAcknowledged };
enum LinkSlot { kFriend, kFollows, kFollowedBy };

LinkSlot SlotOf(const std::string& type, bool inverse = false) {
  if (type == "friend") return kFriend;
  return (type == "follows") != inverse ? kFollows : kFollowedBy;
}

int64_t Number(const google::protobuf::Map<std::string, std::string>& fields, const char* name) {
  const auto found = fields.find(name);
  return found != fields.end() ? std::stoll(found->second) : 0;
}

bool Refused(const Call& call) { return call.reply && !call.ok(); }

// A piece of one user's data that is checked apart from the rest.
struct Cell {
  std::vector<Operation> operations;
  std::vector<const Call*> calls;
  std::array<Register, 3> registers;

  void Add(const Call& call, Step step) {
    operations.push_back({call.span, std::move(step)});
    calls.push_back(&call);
  }
};

struct PostCell : Cell {
  // 0 unless the post was acknowledged.
  uint64_t item = 0;
};

class Checker {
 public:
  explicit Checker(const History& history) : history_(history) {}

  Status Run() {
    for (const Call& call : history_.calls) AddWrite(call);
    for (const Call& call : history_.calls) {
      if (call.reply) AddRead(call);
    }
    for (const auto& [user, cell] : profiles_) Linearize(cell, "the profile of " + user);
    for (const auto& [ends, cell] : links_) {
      Linearize(cell, fmt::format("the halves of {} towards {}", ends.first, ends.second));
    }
    for (const auto& [user, posts] : posts_) {
      for (const auto& [time, cell] : posts) Linearize(cell, fmt::format("post {}", time));
    }
    return verdict_;
  }

 private:
  bool IsResident(const std::string& user) const {
    return std::ranges::find(history_.residents, user) != history_.residents.end();
  }

  void Require(bool kept, const Call& call, std::string_view fault) {
    if (!kept && verdict_.ok()) verdict_ = Internal("{}: {}", fault, call.ToString());
  }

  void AllowError(const Call& call, StatusCode code = StatusCode::kOk) {
    Require(!Refused(call) || call.FailedWith(code), call, "an error that nothing explains");
  }

  void Linearize(const Cell& cell, const std::string& name) {
    if (const std::optional<size_t> index = FindUnexplained(cell.operations)) {
      Require(false, *cell.calls[*index],
              "no order of the calls on " + name + " explains this one");
    }
  }

  void AddWrite(const Call& call) {
    const Request& request = call.request;
    const std::string& user = *SubjectOf(request);
    if (request.has_add_object() && call.ok()) {
      Require(items_.emplace(user, call.response().add_object().id().item()).second, call,
              "an item number was given twice");
    }
    if (request.has_add_association()) return AddLink(call, request.add_association());
    if (request.has_delete_association()) return AddLink(call, request.delete_association());
    if (request.has_change_association_type()) {
      return AddLink(call, request.change_association_type());
    }
    if (!IsResident(user)) return AddMortalCall(call, profiles_[user]);
    if (request.has_increment_field()) AddIncrement(call, profiles_[user]);
    if (request.has_update_object()) AddCompareAndSet(call, profiles_[user]);
    if (request.has_add_object()) AddPost(call, posts_[user][request.add_object().time()]);
    if (request.has_delete_object()) AddPostDeletion(call, posts_[user]);
  }

  // kVersion counts the changes: it is one less than the profile's version.
  void AddIncrement(const Call& call, Cell& profile) {
    AllowError(call);
    profile.Add(call, [&call](State& state) {
      ++state[kVersion];
      state[kCounter] += call.request.increment_field().delta();
      if (!call.ok()) return true;
      const auto& reply = call.response().increment_field();
      return std::cmp_equal(reply.version(), state[kVersion] + 1) &&
             reply.value() == state[kCounter];
    });
  }

  void AddCompareAndSet(const Call& call, Cell& profile) {
    AllowError(call, StatusCode::kAborted);
    const auto& update = call.request.update_object();
    profile.Add(call, [&call, &update, value = Number(update.set_fields(), "n")](State& state) {
      if (std::cmp_not_equal(update.if_version(), state[kVersion] + 1)) return !call.ok();
      ++state[kVersion];
      state[kCounter] = value;
      return !call.reply ||
             (call.ok() && call.response().update_object().version() == update.if_version() + 1);
    });
  }

  void AddPost(const Call& call, PostCell& post) {
    AllowError(call);
    if (call.ok()) post.item = call.response().add_object().id().item();
    post.registers[0].Write(call.span, 1, false);
    post.Add(call, [](State& state) { return std::exchange(state[0], 1) == 0; });
  }

  void AddPostDeletion(const Call& call, std::map<int64_t, PostCell>& posts) {
    AllowError(call, StatusCode::kNotFound);
    const auto found = std::ranges::find(posts, call.request.delete_object().id().item(),
                                         [](const auto& post) { return post.second.item; });
    KITH_CHECK(found != posts.end());
    found->second.registers[0].Write(call.span, 0, false);
    found->second.Add(call, [&call](State& state) {
      const bool existed = std::exchange(state[0], 0) != 0;
      return !call.reply || call.ok() == existed;
    });
  }

  // kBirth is the field by which the living incarnation is known, or 0.
  void AddMortalCall(const Call& call, Cell& life) {
    const Request& request = call.request;
    if (request.has_add_user()) {
      AllowError(call, StatusCode::kAlreadyExists);
      return life.Add(call, [&call](State& state) {
        if (state[kBirth] != 0) return !call.ok();
        state[kBirth] = Number(call.request.add_user().fields(), "birth");
        state[kAcknowledged] = call.span.end.count();
        return !Refused(call);
      });
    }
    AllowError(call, StatusCode::kNotFound);
    if (request.has_delete_user()) {
      return life.Add(call, [&call](State& state) {
        const bool existed = std::exchange(state[kBirth], 0) != 0;
        return !call.reply || call.ok() == existed;
      });
    }
    if (!call.reply || !(request.has_add_object() || IsCritical(request))) return;
    life.Add(call, [&call](State& state) {
      if (!call.ok() || !call.request.has_get_object()) return call.ok() == (state[kBirth] != 0);
      const int64_t birth = Number(call.response().get_object().object().fields(), "birth");
      // A new profile gets its fields a moment after it appears.
      return birth != 0 ? state[kBirth] == birth
                        : state[kBirth] != 0 && call.span.start.count() <= state[kAcknowledged];
    });
  }

  // A write to an association is a write to each of its halves, within the one span.
  template <typename Write>
  void AddLink(const Call& call, const Write& write) {
    const std::string& from = write.id1().user();
    const std::string& to = write.id2().user();
    if (!IsResident(from) || !IsResident(to)) return AllowError(call, StatusCode::kNotFound);
    AddHalf(call, write, links_[{from, to}], false);
    AddHalf(call, write, links_[{to, from}], true);
  }

  void AddHalf(const Call& call, const v1::AddAssociationRequest& add, Cell& cell, bool inverse) {
    AllowError(call);
    const LinkSlot slot = SlotOf(add.type(), inverse);
    const bool found = call.ok() && !call.response().add_association().created();
    cell.registers[slot].Write(call.span, add.time(), found && add.if_missing());
    cell.Add(call, [&call, &add, slot, found](State& state) {
      const bool existed = state[slot] != 0;
      if (!existed || !add.if_missing()) state[slot] = add.time();
      return !call.ok() || found == existed;
    });
  }

  void AddHalf(const Call& call, const v1::DeleteAssociationRequest& remove, Cell& cell,
               bool inverse) {
    AllowError(call);
    const LinkSlot slot = SlotOf(remove.type(), inverse);
    cell.registers[slot].Write(call.span, 0, false);
    cell.Add(call, [&call, slot](State& state) {
      const bool existed = std::exchange(state[slot], 0) != 0;
      return !call.ok() || call.response().delete_association().deleted() == existed;
    });
  }

  void AddHalf(const Call& call, const v1::ChangeAssociationTypeRequest& change, Cell& cell,
               bool inverse) {
    AllowError(call, StatusCode::kNotFound);
    const LinkSlot from = SlotOf(change.type(), inverse);
    const LinkSlot to = SlotOf(change.new_type(), inverse);
    cell.registers[from].Write(call.span, 0, Refused(call));
    cell.registers[to].Write(call.span, Register::kAnything, Refused(call));
    // A refusal has read only the half that orders the pair.
    if (Refused(call) && inverse == (change.id1().user() < change.id2().user())) return;
    cell.Add(call, [&call, from, to](State& state) {
      if (state[from] == 0) return !call.ok();
      state[to] = std::exchange(state[from], 0);
      return !Refused(call);
    });
  }

  void AddRead(const Call& call) {
    const Request& request = call.request;
    const std::string& user = *SubjectOf(request);
    if (!IsResident(user) || !RequestIdOf(request).empty()) return;
    AllowError(call);
    if (!call.ok()) return;
    if (request.has_get_object()) ReadProfile(call, profiles_[user]);
    if (request.has_list_associations()) ReadLinks(call, user);
    if (request.has_list_objects()) {
      const auto& page = call.response().list_objects();
      ReadPosts(call, user, page.objects(), !page.cursor().empty(), true, 0s);
    }
    if (request.has_feed()) ReadFeed(call, user);
  }

  void Observe(const Call& call, Cell& cell, size_t slot, int64_t value, Duration lag,
               std::string_view what, const std::string& whose) {
    if (IsCritical(call.request)) {
      return cell.Add(call, [slot, value](State& state) { return state[slot] == value; });
    }
    if (cell.registers[slot].MayHold(value, {call.span.start - lag, call.span.end})) return;
    Require(false, call, fmt::format("a plain read is wrong about {} {}", what, whose));
  }

  void ReadProfile(const Call& call, Cell& profile) {
    const v1::Object& object = call.response().get_object().object();
    const int64_t changes = static_cast<int64_t>(object.version()) - 1;
    if (IsCritical(call.request)) {
      return profile.Add(call, [changes, value = Number(object.fields(), "n")](State& state) {
        return state[kVersion] == changes && state[kCounter] == value;
      });
    }
    uint64_t acknowledged = 1;
    int64_t begun = 0;
    for (const Call* write : profile.calls) {
      if (write->request.has_get_object()) continue;
      begun += write->span.start <= call.span.end ? 1 : 0;
      if (!write->ok() || write->span.end >= call.span.start) continue;
      acknowledged = std::max({acknowledged, write->response().increment_field().version(),
                               write->response().update_object().version()});
    }
    Require(object.version() >= acknowledged, call, "a plain read missed an acknowledged write");
    Require(changes <= begun, call, "a profile has had more changes than were asked for");
  }

  void ReadLinks(const Call& call, const std::string& user) {
    std::map<std::string, int64_t> times;
    for (const auto& link : call.response().list_associations().associations()) {
      Require(times.emplace(link.id2().user(), link.time()).second, call, "a row is listed twice");
    }
    const LinkSlot slot = SlotOf(call.request.list_associations().type());
    for (const std::string& other : history_.residents) {
      Observe(call, links_[{user, other}], slot, times[other], 0s, "the association to", other);
    }
  }

  void ReadFeed(const Call& call, const std::string& reader) {
    const v1::FeedResponse& page = call.response().feed();
    for (const std::string& author : history_.residents) {
      const auto& edges = links_[{reader, author}].registers;
      const auto may_hold = [&](LinkSlot slot, int64_t value) {
        return edges[slot].MayHold(value, call.span);
      };
      const bool own = author == reader;
      if (own || may_hold(kFriend, Register::kAnything) ||
          may_hold(kFollows, Register::kAnything)) {
        const bool surely = own || !may_hold(kFriend, 0) || !may_hold(kFollows, 0);
        ReadPosts(call, author, page.items(), !page.cursor().empty(), surely,
                  own ? 0s : kMaxReplicaLag);
        continue;
      }
      const auto by_author = [&](const v1::Object& post) { return post.id().user() == author; };
      Require(std::ranges::none_of(page.items(), by_author), call, "a feed shows a stranger");
    }
  }

  // Unless `complete`, the page may have left the author out.
  void ReadPosts(const Call& call, const std::string& author,
                 const google::protobuf::RepeatedPtrField<v1::Object>& page, bool has_more,
                 bool complete, Duration lag) {
    std::map<int64_t, PostCell>& posts = posts_[author];
    std::set<int64_t> shown;
    int64_t oldest = INT64_MAX;
    for (const v1::Object& post : page) {
      Require(post.time() <= oldest, call, "a page is out of order");
      oldest = post.time();
      if (post.id().user() != author) continue;
      Require(posts.contains(post.time()), call, "a post appears that nobody wrote");
      Require(shown.insert(post.time()).second, call, "a post was written twice");
      complete = true;
    }
    if (!complete) return;
    for (auto& [time, post] : posts) {
      if (has_more && time < oldest) continue;
      Observe(call, post, 0, shown.contains(time) ? 1 : 0, lag, "post", std::to_string(time));
    }
  }

  const History& history_;
  Status verdict_;
  std::map<std::string, Cell> profiles_;
  std::map<std::pair<std::string, std::string>, Cell> links_;
  // By author and time.
  std::map<std::string, std::map<int64_t, PostCell>> posts_;
  std::set<std::pair<std::string, uint64_t>> items_;
};

}  // namespace

std::string Call::ToString() const {
  const auto seconds = [](Duration time) { return static_cast<double>(time.count()) / 1e6; };
  const std::string call =
      fmt::format("at {:.6f}, {}", seconds(span.start), request.ShortDebugString());
  if (!reply) return call + " got no answer";
  return fmt::format("{} got at {:.6f}: {:.600}", call, seconds(span.end),
                     ok() ? response().ShortDebugString() : reply->status().ToString());
}

Status CheckHistory(const History& history) { return Checker(history).Run(); }

}  // namespace kith::sim
