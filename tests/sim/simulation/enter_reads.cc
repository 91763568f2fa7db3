// What each kind of read may return, given the writes of a history.
#include <algorithm>
#include <utility>

#include "calls/calls.h"
#include "calls/table.h"
#include "sim/simulation/cells.h"

namespace kith::sim {
namespace {

using Objects = google::protobuf::RepeatedPtrField<v1::Object>;

// How far a replica that still serves may be behind its master, as docs/api.md promises.
constexpr Duration kMaxReplicaLag = 1500ms;
// And how much longer it may wait for the count of a list that it does not hold.
constexpr Duration kMaxCountsDelay = 20ms;

// Whether something was there, as far as the writes can tell.
struct Presence {
  bool surely = false;
  bool possibly = false;

  bool Allows(bool seen) const { return seen ? possibly : !surely; }
  Presence And(Presence other) const {
    return {surely && other.surely, possibly && other.possibly};
  }
  Presence Not() const { return {!possibly, !surely}; }
  Presence Or(Presence other) const { return {surely || other.surely, possibly || other.possibly}; }
};

struct CountBounds {
  uint64_t least = 0;
  uint64_t most = 0;

  void Add(Presence one) {
    least += one.surely ? 1 : 0;
    most += one.possibly ? 1 : 0;
  }
  bool Allows(uint64_t count) const { return least <= count && count <= most; }
};

// A page of posts, as far as it concerns one author.
struct PostPage {
  const Objects& posts;
  size_t family = 0;
  bool has_more = false;
  // Otherwise it may have left the author out altogether.
  bool covers_author = true;
  Duration lag{0};
  bool has_viewer = true;
};

class ReadChecker {
 public:
  ReadChecker(Cells& cells, const Call& call)
      : cells_(cells),
        residents_(cells.history().residents),
        call_(call),
        request_(call.request),
        response_(call.ok() ? call.response() : v1::Response::default_instance()),
        lag_(IsCritical(request_) ? 0s : kMaxReplicaLag) {
    VisitCall(request_, [&](const auto& read) {
      if constexpr (requires { read.expand(); }) {
        viewer_ = read.viewer();
        expand_ = read.expand();
      }
    });
  }

  void Run() {
    const std::string* user = SubjectOf(request_);
    if (!viewer_.user().empty()) return ReadAsViewer();
    if (user != nullptr && cells_.IsResident(*user)) cells_.AllowError(call_);
    if (!call_.ok()) return;
    if (request_.has_get_objects()) ReadProfiles();
    if (request_.has_route_users()) {
      Require(response_.route_users().choices_size() == request_.route_users().users_size(),
              "some user has no group");
    }
    if (request_.has_feed()) ReadFeed(*user);
    if (user == nullptr || !cells_.IsResident(*user)) return;
    if (request_.has_get_object()) ReadProfile(*user, response_.get_object().object(), 0s);
    if (request_.has_list_objects()) {
      const auto& page = response_.list_objects();
      ReadPosts(*user, *user,
                {page.objects(), FamilyOf(request_.list_objects().type()), !page.cursor().empty(),
                 true, 0s, false});
    }
    if (request_.has_count_objects()) CountPosts(*user);
    if (request_.has_scan_user()) ReadScan();
    if (request_.has_list_associations()) {
      ReadLinks(*user, request_.list_associations().type(),
                response_.list_associations().associations(), residents_);
    }
    if (request_.has_get_associations()) {
      ReadLinks(*user, request_.get_associations().type(),
                response_.get_associations().associations(),
                {request_.get_associations().id2s(0).user()});
    }
    if (request_.has_count_associations()) CountHalves(*user);
    if (request_.has_list_neighbours()) ReadNeighbours(*user);
    if (request_.has_mutual_friends()) ReadMutualFriends(*user);
    if (request_.has_suggest_friends()) ReadSuggestions(*user);
  }

 private:
  void Require(bool kept, std::string_view fault) { cells_.Require(kept, call_, fault); }

  Span Lagging(Duration lag) const { return {call_.span.start - lag, call_.span.end}; }

  Presence PresenceIn(const Register& held, Duration lag) const {
    return {!held.MayHold(0, Lagging(lag)), held.MayHold(Register::kAnything, Lagging(lag))};
  }

  Presence Edge(const std::string& from, std::string_view type, const std::string& to,
                Duration lag) {
    if (!cells_.IsResident(from) || !cells_.IsResident(to)) return {.possibly = true};
    return PresenceIn(cells_.Halves(from, to, FamilyOf(type)).registers[RegisterOf(type)], lag);
  }

  // Returns false if a plain read is wrong. A critical one is judged with the cell's other calls.
  bool Observe(Cell& cell, size_t register_index, int64_t value, Duration lag) {
    if (!IsCritical(request_)) return cell.registers[register_index].MayHold(value, Lagging(lag));
    cell.Add(call_,
             [register_index, value](State& state) { return state[register_index] == value; });
    return true;
  }

  // ---- Profiles. ----

  void ReadProfile(const std::string& user, const v1::Object& object, Duration lag) {
    ProfileCell& profile = cells_.ProfileOf(user);
    const int64_t changes = static_cast<int64_t>(object.version()) - 1;
    if (IsCritical(request_)) {
      return profile.Add(call_, [changes, value = NumberIn(object.fields(), "n")](State& state) {
        return state[kVersion] == changes && state[kCounter] == value;
      });
    }
    uint64_t acknowledged = 1;
    int64_t begun = 0;
    for (const ProfileCell::Write& write : profile.writes) {
      if (write.span.start <= call_.span.end) begun += write.changes;
      if (write.span.end < call_.span.start - lag)
        acknowledged = std::max(acknowledged, write.version);
    }
    Require(object.version() >= acknowledged, "a plain read missed an acknowledged write");
    Require(changes <= begun, "a profile has had more changes than were asked for");
  }

  void ReadProfiles() {
    const auto& ids = request_.get_objects().ids();
    const Objects& objects = response_.get_objects().objects();
    auto next = objects.begin();
    for (const v1::ObjectId& id : ids) {
      const bool found = next != objects.end() && next->id().user() == id.user();
      if (cells_.IsResident(id.user())) {
        Require(found, "a profile is missing, or out of order");
        if (found) ReadProfile(id.user(), *next, 0s);
      }
      if (found) ++next;
    }
    Require(next == objects.end(), "an object was not asked for");
  }

  // One page holds all of the user, as of one moment.
  void ReadScan() {
    const Objects& objects = response_.scan_user().objects();
    if (objects.empty()) return Require(false, "a scan lacks the profile");
    ReadProfile(request_.scan_user().user(), objects[0], 0s);
    const auto of_batches = std::ranges::count_if(objects, [](const v1::Object& object) {
      const auto text = object.fields().find("text");
      return text != object.fields().end() && text->second == kBatchText;
    });
    Require(of_batches == 2 * NumberIn(objects[0].fields(), kBatchesField),
            "only part of a batch is there");
  }

  // ---- Associations. ----

  template <typename Associations>
  void ReadLinks(const std::string& user, const std::string& type, const Associations& links,
                 const std::vector<std::string>& others) {
    std::map<std::string, int64_t> times;
    for (const v1::Association& link : links) {
      Require(times.emplace(link.id2().user(), link.time()).second, "a row is listed twice");
    }
    for (const std::string& other : others) {
      if (Observe(cells_.Halves(user, other, FamilyOf(type)), RegisterOf(type), times[other], 0s))
        continue;
      Require(false, "a plain read is wrong about the association to " + other);
    }
  }

  void CountHalves(const std::string& user) {
    CountBounds bounds{.most = cells_.history().mortals.size()};
    for (const std::string& other : residents_) {
      bounds.Add(Edge(user, request_.count_associations().type(), other, 0s));
    }
    Require(bounds.Allows(response_.count_associations().count()), "a count is wrong");
  }

  void ReadNeighbours(const std::string& user) {
    std::vector<v1::Association> links;
    for (const auto& neighbour : response_.list_neighbours().neighbours()) {
      const std::string& other = links.emplace_back(neighbour.association()).id2().user();
      if (!cells_.IsResident(other)) continue;
      Require(neighbour.profile().id().user() == other, "a neighbour lacks its own profile");
      ReadProfile(other, neighbour.profile(), lag_);
    }
    ReadLinks(user, request_.list_neighbours().type(), links, residents_);
  }

  void ReadMutualFriends(const std::string& user) {
    const v1::MutualFriendsRequest& asked = request_.mutual_friends();
    const auto& shown = response_.mutual_friends().users();
    Require(std::cmp_equal(response_.mutual_friends().count(), shown.size()), "a count is wrong");
    for (const std::string& third : residents_) {
      const Presence shared =
          Edge(user, asked.type(), third, 0s).And(Edge(asked.other(), asked.type(), third, lag_));
      if (shared.Allows(std::ranges::count(shown, third) > 0)) continue;
      Require(false, "mutual friends are wrong about " + third);
    }
  }

  void ReadSuggestions(const std::string& user) {
    const std::string& type = request_.suggest_friends().type();
    std::map<std::string, uint64_t> shown;
    for (const auto& suggestion : response_.suggest_friends().suggestions()) {
      shown[suggestion.user()] = suggestion.mutual_friends();
    }
    for (const std::string& candidate : residents_) {
      CountBounds mutual{.most = cells_.history().mortals.size()};
      for (const std::string& between : residents_) {
        mutual.Add(Edge(user, type, between, 0s).And(Edge(between, type, candidate, lag_)));
      }
      const Presence known =
          candidate == user ? Presence{true, true} : Edge(user, type, candidate, 0s);
      const uint64_t count = shown[candidate];
      if (count == 0 ? known.possibly || mutual.least == 0 : !known.surely && mutual.Allows(count))
        continue;
      Require(false, "suggestions are wrong about " + candidate);
    }
  }

  // ---- Viewers. ----

  // The viewer's own edges are never behind.
  Presence Hidden(const std::string& user) {
    if (viewer_.hide_edges().empty() || user == viewer_.user()) return {};
    return Edge(viewer_.user(), viewer_.hide_edges(0), user, 0s);
  }

  // Returns whether the read has an answer.
  bool ReadOwner(const std::string& owner) {
    cells_.AllowError(call_, StatusCode::kNotFound);
    if (call_.reply)
      Require(Hidden(owner).Allows(call_.refused()), "a read is wrong about whom it hides");
    return call_.ok();
  }

  void ReadAsViewer() {
    if (request_.has_get_object()) {
      if (!ReadOwner(request_.get_object().id().user())) return;
      return ReadExpanded(response_.get_object().object(), response_.get_object().authors());
    }
    if (request_.has_thread())
      return ReadOwner(request_.thread().id().user()) ? ReadThread() : void();
    if (request_.has_list_objects()) {
      const std::string& owner = request_.list_objects().user();
      if (!ReadOwner(owner)) return;
      const auto& page = response_.list_objects();
      ReadPosts(viewer_.user(), owner,
                {page.objects(), FamilyOf(request_.list_objects().type()), !page.cursor().empty(),
                 true, lag_});
      for (const v1::Object& post : page.objects()) ReadExpanded(post, page.authors());
      return;
    }
    cells_.AllowError(call_);
    if (!call_.ok()) return;
    if (request_.has_known_followers()) return ReadKnownFollowers();
    ReadFeed(viewer_.user());
    for (const v1::Object& post : response_.feed().items())
      ReadExpanded(post, response_.feed().authors());
  }

  void ReadExpanded(const v1::Object& object, const Objects& authors) {
    const std::string& owner = object.id().user();
    if (!cells_.IsResident(owner)) return;
    Require(!Hidden(owner).surely, "a hidden user is shown");
    Require(object.audience().empty() || owner == viewer_.user(), "an audience is shown");
    const auto author =
        std::ranges::find(authors, owner, [](const v1::Object& one) { return one.id().user(); });
    if (author == authors.end()) return Require(false, "an author is missing");
    if (object.id().item() == kProfileItem) {
      ReadProfile(owner, *author, lag_);
      CountBounds bounds{.most = cells_.history().mortals.size()};
      for (const std::string& other : residents_)
        bounds.Add(Edge(owner, expand_.counts(0), other, lag_ == 0s ? 0s : lag_ + kMaxCountsDelay));
      Require(bounds.Allows(object.counts().at(expand_.counts(0))), "an expanded count is wrong");
    }
    Require(Edge(viewer_.user(), expand_.author_edges(0), owner, 0s)
                .Allows(!object.author_edges().empty()),
            "the viewer's edge to an author is wrong");
    if (object.has_referred()) ReadExpanded(object.referred(), authors);
  }

  void ReadKnownFollowers() {
    const v1::KnownFollowersRequest& asked = request_.known_followers();
    const Objects& shown = response_.known_followers().followers();
    for (const std::string& third : residents_) {
      const Presence known = Edge(asked.user(), asked.type(), third, 0s)
                                 .And(Edge(third, asked.type(), asked.other(), lag_))
                                 .And(Hidden(third).Or(Hidden(asked.other())).Not());
      const auto is_third = [&](const v1::Object& one) { return one.id().user() == third; };
      Require(known.Allows(std::ranges::any_of(shown, is_third)),
              "known followers are wrong about " + third);
    }
  }

  // A light copy knows that a list is empty by its count.
  void ReadThread() {
    const v1::ThreadResponse& thread = response_.thread();
    const std::string& root = request_.thread().id().user();
    const char* inverse = kFamilies[FamilyOf(request_.thread().type())].link_types[kFollowedBy];
    const Duration lag = lag_ == 0s ? 0s : lag_ + kMaxCountsDelay;
    std::set<std::string> shown = {root};
    for (const auto& reply : thread.replies()) {
      const std::string& user = reply.object().id().user();
      Require(shown.contains(reply.parent().user()) && shown.insert(user).second,
              "a thread is no tree");
      Require(Edge(reply.parent().user(), inverse, user, lag).possibly, "a reply answers nothing");
      ReadExpanded(reply.object(), thread.authors());
    }
    for (const std::string& parent : shown) {
      for (const std::string& user : residents_) {
        Require(shown.contains(user) ||
                    !Edge(parent, inverse, user, lag).And(Hidden(user).Not()).surely,
                "a thread lacks " + user);
      }
    }
  }

  // ---- Posts. ----

  void CountPosts(const std::string& user) {
    CountBounds bounds;
    for (const auto& [time, post] :
         cells_.PostsOf(user, FamilyOf(request_.count_objects().type()))) {
      bounds.Add(PresenceIn(post.registers[0], 0s));
    }
    Require(bounds.Allows(response_.count_objects().count()), "a count is wrong");
  }

  void ReadFeed(const std::string& reader) {
    const v1::FeedResponse& page = response_.feed();
    const auto& object_types = request_.feed().object_types();
    const size_t family = object_types.empty() ? 0 : FamilyOf(object_types[0]);
    const auto& types = kFamilies[family].link_types;
    for (const std::string& author : residents_) {
      const Presence read = author == reader ? Presence{true, true}
                                             : Edge(reader, types[kFriend], author, 0s)
                                                   .Or(Edge(reader, types[kFollows], author, 0s))
                                                   .And(Hidden(author).Not());
      if (read.possibly) {
        ReadPosts(reader, author,
                  {page.items(), family, !page.cursor().empty(), read.surely,
                   author == reader ? 0s : lag_});
        continue;
      }
      const auto by_author = [&](const v1::Object& post) { return post.id().user() == author; };
      Require(std::ranges::none_of(page.items(), by_author), "a feed shows a stranger");
    }
  }

  Presence InAudience(const std::string& reader, const PostCell& post) {
    const auto& audience = post.request->audience();
    if (audience.empty() || reader == post.request->user()) return {true, true};
    if (std::ranges::count(audience, reader) == 0) return {};
    if (cells_.IsResident(reader)) return {true, true};
    const ProfileCell& life = cells_.ProfileOf(reader);
    const auto came_first = [&](const Call* birth) {
      return birth->ok() && birth->span.end < post.span.start;
    };
    const auto had_begun = [&](const Call* death) { return death->span.start <= call_.span.end; };
    const auto came_between = [&](const Call* death) {
      return death->ok() && post.span.end < death->span.start && death->span.end < call_.span.start;
    };
    return {std::ranges::any_of(life.births, came_first) &&
                std::ranges::none_of(life.deaths, had_begun),
            std::ranges::none_of(life.deaths, came_between)};
  }

  Presence MaySee(const std::string& reader, const PostCell& post) {
    const v1::AddObjectRequest& added = *post.request;
    if (added.visible_to().empty() || reader == added.user()) return InAudience(reader, post);
    return InAudience(reader, post).And(Edge(reader, added.visible_to(), added.user(), 0s));
  }

  // A repost is never sure to be shown, since a page has only one of each post.
  Presence Entitled(const std::string& reader, const PostCell& post) {
    if (!post.request->has_ref()) return MaySee(reader, post);
    const v1::ObjectId& ref = post.request->ref();
    for (size_t family = 0; family < kFamilies.size(); ++family) {
      for (const auto& [time, target] : cells_.PostsOf(ref.user(), family)) {
        if (target.item != ref.item()) continue;
        const Presence shown = MaySee(reader, target)
                                   .And(PresenceIn(target.registers[0], lag_))
                                   .And(Hidden(ref.user()).Not());
        return {.possibly = MaySee(reader, post).And(shown).possibly};
      }
    }
    return {};
  }

  void ReadPosts(const std::string& reader, const std::string& author, const PostPage& page) {
    Posts& posts = cells_.PostsOf(author, page.family);
    std::set<int64_t> shown;
    int64_t oldest = INT64_MAX;
    for (const v1::Object& post : page.posts) {
      Require(post.time() <= oldest, "a page is out of order");
      oldest = post.time();
      if (post.id().user() != author) continue;
      Require(posts.contains(post.time()), "a post appears that nobody wrote");
      Require(shown.insert(post.time()).second, "a post was written twice");
    }
    if (!page.covers_author && shown.empty()) return;
    const int64_t reach = page.has_more ? oldest : 0;
    for (auto& [time, post] : posts) {
      if (time < reach) continue;
      const bool seen = shown.contains(time);
      Require(post.partner == 0 || post.partner < reach || shown.contains(post.partner) == seen,
              "only part of a batch is there");
      const Presence entitled = page.has_viewer ? Entitled(reader, post) : Presence{true, true};
      Require(!seen || entitled.possibly, "a post is shown to one who may not see it");
      if ((!seen && !entitled.surely) || Observe(post, 0, seen ? 1 : 0, page.lag)) continue;
      Require(false, fmt::format("a plain read is wrong about post {}", time));
    }
  }

  Cells& cells_;
  const std::vector<std::string>& residents_;
  const Call& call_;
  const v1::Request& request_;
  const v1::Response& response_;
  // Of what the call reads of other users than its own.
  const Duration lag_;
  v1::Viewer viewer_;
  v1::Expand expand_;
};

}  // namespace

void EnterReads(Cells& cells) {
  for (const Call& call : cells.history().calls) {
    if (RequestIdOf(call.request).empty()) ReadChecker(cells, call).Run();
  }
}

}  // namespace kith::sim
