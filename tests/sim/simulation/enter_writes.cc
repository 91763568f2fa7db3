// What each kind of write does to the cells of a history.
#include <algorithm>
#include <utility>

#include "base/check.h"
#include "calls/calls.h"
#include "sim/simulation/cells.h"

namespace kith::sim {
namespace {

// The places in a mortal's profile.
enum MortalRegister { kBirth, kAcknowledged };

class WriteChecker {
 public:
  explicit WriteChecker(Cells& cells) : cells_(cells) {}

  void Run() {
    for (const Call& call : cells_.history().calls) ++uses_of_id_[RequestIdOf(call.request)];
    for (const Call& call : cells_.history().calls) {
      SubjectOf(call.request) != nullptr ? AddWrite(call) : cells_.AllowError(call);
    }
  }

 private:
  // Such a call has no effect, though a plain read may see an attempt that is later undone.
  bool LostItsId(const Call& call) const {
    const std::string& id = RequestIdOf(call.request);
    return !id.empty() && uses_of_id_.at(id) > 1 && call.FailedWith(StatusCode::kInvalidArgument);
  }

  void AllowError(const Call& call, StatusCode code = StatusCode::kOk) {
    if (!LostItsId(call)) cells_.AllowError(call, code);
  }

  void Enter(Cell& cell, const Call& call, std::function<bool(State&)> step) const {
    if (!LostItsId(call)) cell.Add(call, std::move(step));
  }

  void AddWrite(const Call& call) {
    const v1::Request& request = call.request;
    const std::string& user = *SubjectOf(request);
    if (call.ok() && request.has_add_object()) NoteItem(call, call.response().add_object());
    if (request.has_add_association()) return AddLink(call, request.add_association());
    if (request.has_delete_association()) return AddLink(call, request.delete_association());
    if (request.has_change_association_type()) {
      return AddLink(call, request.change_association_type());
    }
    if (!cells_.IsResident(user)) return AddMortalCall(call, cells_.ProfileOf(user));
    if (request.has_increment_field()) AddIncrement(call, cells_.ProfileOf(user));
    if (request.has_update_object()) AddCompareAndSet(call, cells_.ProfileOf(user));
    if (request.has_write_batch()) AddBatch(call, cells_.ProfileOf(user));
    if (request.has_delete_object()) AddPostDeletion(call, user);
    if (request.has_add_object()) {
      AllowError(call);
      AddPost(call, request.add_object()).item = Answer(call).add_object().id().item();
    }
  }

  // Empty unless the call was acknowledged.
  static const v1::Response& Answer(const Call& call) {
    return call.ok() ? call.response() : v1::Response::default_instance();
  }

  void NoteItem(const Call& call, const v1::AddObjectResponse& added) {
    cells_.Require(items_.emplace(*SubjectOf(call.request), added.id().item()).second, call,
                   "an item number was given twice");
  }

  void AddIncrement(const Call& call, ProfileCell& profile) {
    profile.writes.push_back({call.span, 1, Answer(call).increment_field().version()});
    AllowError(call);
    Enter(profile, call, [&call](State& state) {
      ++state[kVersion];
      state[kCounter] += call.request.increment_field().delta();
      if (!call.ok()) return true;
      const auto& reply = call.response().increment_field();
      return std::cmp_equal(reply.version(), state[kVersion] + 1) &&
             reply.value() == state[kCounter];
    });
  }

  void AddCompareAndSet(const Call& call, ProfileCell& profile) {
    profile.writes.push_back({call.span, 1, Answer(call).update_object().version()});
    AllowError(call, StatusCode::kAborted);
    const auto& update = call.request.update_object();
    Enter(profile, call,
          [&call, &update, value = NumberIn(update.set_fields(), "n")](State& state) {
            if (std::cmp_not_equal(update.if_version(), state[kVersion] + 1)) return !call.ok();
            ++state[kVersion];
            state[kCounter] = value;
            return !call.reply || (call.ok() && call.response().update_object().version() ==
                                                    update.if_version() + 1);
          });
  }

  // A post, a count of batches, a post, and an increment whose version may not match.
  void AddBatch(const Call& call, ProfileCell& profile) {
    AllowError(call, StatusCode::kAborted);
    const auto& writes = call.request.write_batch().writes();
    const auto& results = Answer(call).write_batch().results();
    if (call.ok() && results.size() != writes.size()) {
      return cells_.Require(false, call, "a batch lacks some of its results");
    }
    const v1::IncrementFieldRequest& last = writes[3].increment_field();
    const auto* reply = call.ok() ? &results[3].increment_field() : nullptr;
    Enter(profile, call, [&call, &last, reply](State& state) {
      if (last.has_if_version() && std::cmp_not_equal(last.if_version(), state[kVersion] + 2)) {
        return !call.ok();
      }
      state[kVersion] += 2;
      state[kCounter] += last.delta();
      if (reply == nullptr) return !call.refused();
      return std::cmp_equal(reply->version(), state[kVersion] + 1) &&
             reply->value() == state[kCounter];
    });
    profile.writes.push_back({call.span, 2, reply != nullptr ? reply->version() : 0});
    for (const int i : {0, 2}) {
      if (call.ok()) NoteItem(call, results[i].add_object());
      AddPost(call, writes[i].add_object()).partner = writes[2 - i].add_object().time();
    }
  }

  PostCell& AddPost(const Call& call, const v1::AddObjectRequest& add) {
    PostCell& post = cells_.PostsOf(add.user(), FamilyOf(add.type()))[add.time()];
    post.request = &add;
    post.span = call.span;
    post.registers[0].Write(call.span, 1, call.refused());
    if (call.refused()) return post;
    post.Add(call, [](State& state) { return std::exchange(state[0], 1) == 0; });
    return post;
  }

  void AddPostDeletion(const Call& call, const std::string& author) {
    AllowError(call, StatusCode::kNotFound);
    PostCell* post = nullptr;
    for (size_t family = 0; family < kFamilies.size(); ++family) {
      for (auto& [time, cell] : cells_.PostsOf(author, family)) {
        if (cell.item == call.request.delete_object().id().item()) post = &cell;
      }
    }
    KITH_CHECK(post != nullptr);
    post->registers[0].Write(call.span, 0, LostItsId(call));
    Enter(*post, call, [&call](State& state) {
      const bool existed = std::exchange(state[0], 0) != 0;
      return !call.reply || call.ok() == existed;
    });
  }

  // kBirth is the field by which the living incarnation is known, or 0.
  void AddMortalCall(const Call& call, ProfileCell& life) {
    const v1::Request& request = call.request;
    if (request.has_add_user()) {
      AllowError(call, StatusCode::kAlreadyExists);
      life.births.push_back(&call);
      return Enter(life, call, [&call](State& state) {
        if (state[kBirth] != 0) return !call.ok();
        state[kBirth] = NumberIn(call.request.add_user().fields(), "birth");
        state[kAcknowledged] = call.span.end.count();
        return !call.refused();
      });
    }
    AllowError(call, StatusCode::kNotFound);
    if (request.has_delete_user()) {
      life.deaths.push_back(&call);
      return Enter(life, call, [&call](State& state) {
        const bool existed = std::exchange(state[kBirth], 0) != 0;
        return !call.reply || call.ok() == existed;
      });
    }
    if (!call.reply || !(request.has_add_object() || IsCritical(request))) return;
    Enter(life, call, [&call](State& state) {
      if (!call.ok() || !call.request.has_get_object()) return call.ok() == (state[kBirth] != 0);
      const int64_t birth = NumberIn(call.response().get_object().object().fields(), "birth");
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
    if (!cells_.IsResident(from) || !cells_.IsResident(to))
      return AllowError(call, StatusCode::kNotFound);
    AddHalf(call, write, cells_.Halves(from, to, FamilyOf(write.type())), false);
    AddHalf(call, write, cells_.Halves(to, from, FamilyOf(write.type())), true);
  }

  void AddHalf(const Call& call, const v1::AddAssociationRequest& add, Cell& cell, bool inverse) {
    AllowError(call);
    const LinkRegister register_index = RegisterOf(add.type(), inverse);
    const bool found = call.ok() && !call.response().add_association().created();
    cell.registers[register_index].Write(call.span, add.time(),
                                         LostItsId(call) || (found && add.if_missing()));
    Enter(cell, call, [&call, &add, register_index, found](State& state) {
      const bool existed = state[register_index] != 0;
      if (!existed || !add.if_missing()) state[register_index] = add.time();
      return !call.ok() || found == existed;
    });
  }

  void AddHalf(const Call& call, const v1::DeleteAssociationRequest& remove, Cell& cell,
               bool inverse) {
    AllowError(call);
    const LinkRegister register_index = RegisterOf(remove.type(), inverse);
    cell.registers[register_index].Write(call.span, 0, LostItsId(call));
    Enter(cell, call, [&call, register_index](State& state) {
      const bool existed = std::exchange(state[register_index], 0) != 0;
      return !call.ok() || call.response().delete_association().deleted() == existed;
    });
  }

  void AddHalf(const Call& call, const v1::ChangeAssociationTypeRequest& change, Cell& cell,
               bool inverse) {
    AllowError(call, StatusCode::kNotFound);
    const LinkRegister from = RegisterOf(change.type(), inverse);
    const LinkRegister to = RegisterOf(change.new_type(), inverse);
    cell.registers[from].Write(call.span, 0, call.refused());
    cell.registers[to].Write(call.span, Register::kAnything, call.refused());
    // A refusal has read only the half that orders the pair.
    if (call.refused() && inverse == (change.id1().user() < change.id2().user())) return;
    Enter(cell, call, [&call, from, to](State& state) {
      if (state[from] == 0) return !call.ok();
      state[to] = std::exchange(state[from], 0);
      return !call.refused();
    });
  }

  Cells& cells_;
  std::map<std::string_view, int> uses_of_id_;
  std::set<std::pair<std::string, uint64_t>> items_;
};

}  // namespace

void EnterWrites(Cells& cells) { WriteChecker(cells).Run(); }

}  // namespace kith::sim
