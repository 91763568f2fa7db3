#include "sim/simulation/town.h"

#include "sim/world/requests.h"

namespace kith::sim {
namespace {

constexpr uint64_t kFirstOwnItem = uint64_t{1} << 63;
constexpr uint64_t kLongestLifeMillis = 1500;

v1::Request Batch(const std::string& user) {
  v1::Request request;
  request.mutable_write_batch()->set_user(user);
  return request;
}

v1::Request Listing(const std::string& user, const char* type, bool critical) {
  v1::Request request = ListPosts(user, kMaxPageRows, critical);
  request.mutable_list_objects()->set_type(type);
  return request;
}

}  // namespace

v1::Request TownSchema() {
  v1::Request request;
  v1::Schema& add = *request.mutable_extend_schema()->mutable_add();
  for (const char* type : {"note", "story", "tick"}) add.add_object_types(type);
  add.add_retentions()->set_object_type("note");
  add.mutable_retentions(0)->mutable_retention()->set_is_private(true);
  add.add_retentions()->set_object_type("tick");
  add.mutable_retentions(1)->mutable_retention()->set_keep_newest(kKeptTicks);
  for (const char* name : {"blocks", "likes", "pokes"}) {
    v1::AssociationType& type = *add.add_association_types();
    type.set_name(name);
    type.set_inverse(type.name() + "_by");
  }
  add.mutable_association_types(0)->add_excludes("follows");
  return request;
}

v1::Request TownMix::Next() {
  const size_t index = random_.Below(kCitizens.size());
  const std::string user = kCitizens[index];
  const std::string other = kCitizens[(index + 1 + random_.Below(2)) % kCitizens.size()];
  switch (random_.Below(9)) {
    case 0:
    case 1:
      return NameRequest(user);
    case 2:
      return GuestRequest();
    case 3:
    case 4:
    case 5:
      // Most are between one pair, so that they race.
      return index == 2 ? EdgeRequest(user, other) : EdgeRequest(user, kCitizens[1 - index]);
    case 6:
    case 7:
      return NoteRequest(user, other);
    default:
      return ExpiryRequest(user, other);
  }
}

v1::Request TownMix::NameRequest(const std::string& user) {
  const size_t index = random_.Below(kTownNames.size());
  v1::Request request;
  if (random_.Chance(0.3)) {
    request.mutable_resolve_names()->add_names(kTownNames[index]);
    request.mutable_resolve_names()->set_critical(true);
    return request;
  }
  if (!posts_.empty() && random_.Chance(0.25)) {
    const v1::ObjectId& post = Pick(random_, posts_);
    return DeleteObject(post.user(), post.item());
  }
  if (random_.Chance(0.25)) {
    request = Post(user, "", ++last_number_);
    v1::AddObjectRequest& post = *request.mutable_add_object();
    post.set_item(kFirstOwnItem + last_number_);
    post.add_tags(kTownTag);
    if (random_.Chance(0.5)) post.add_names(kTownNames[index]);
    if (!posts_.empty() && post.names().empty()) *post.mutable_goes_with() = Pick(random_, posts_);
    return request;
  }
  v1::LabelObjectRequest& label = *request.mutable_label_object();
  label.mutable_id()->set_user(user);
  if (random_.Chance(0.6)) label.add_add_names(kTownNames[index]);
  if (random_.Chance(0.7)) label.add_remove_names(kTownNames[(index + 1) % kTownNames.size()]);
  return request;
}

v1::Request TownMix::GuestRequest() {
  const std::string guest = Pick(random_, kGuests);
  if (random_.Chance(0.3)) return DeleteUser(guest);
  if (random_.Chance(0.5)) {
    v1::Request request = AddUser(guest);
    request.mutable_add_user()->add_names(Pick(random_, kTownNames));
    return request;
  }
  std::string from = guest;
  std::string to = Pick(random_, kCitizens);
  if (random_.Chance(0.4)) std::swap(from, to);
  v1::Request request = Batch(from);
  v1::WriteBatchRequest& batch = *request.mutable_write_batch();
  if (random_.Chance(0.3)) {
    *batch.add_writes()->mutable_delete_association() =
        Unlink(from, "follows", to).delete_association();
    return request;
  }
  *batch.add_writes()->mutable_add_association() = Link(from, "follows", to).add_association();
  AddNote(batch, to).mutable_goes_with()->set_user(from);
  return request;
}

v1::Request TownMix::EdgeRequest(const std::string& user, const std::string& other) {
  if (random_.Chance(0.25)) {
    return random_.Chance(0.5) ? GetLink(user, "follows", other, true)
                               : GetLink(user, "followed_by", other, true);
  }
  const char* type = random_.Chance(0.6) ? "follows" : "blocks";
  const bool adds = random_.Chance(type[0] == 'f' ? 0.8 : 0.4);
  v1::Request alone = adds ? Link(user, type, other) : Unlink(user, type, other);
  if (random_.Chance(0.4)) return alone;
  v1::Request request = Batch(user);
  v1::WriteBatchRequest& batch = *request.mutable_write_batch();
  if (adds) {
    *batch.add_writes()->mutable_add_association() = alone.add_association();
    AddNote(batch, other);
  } else {
    *batch.add_writes()->mutable_delete_association() = alone.delete_association();
  }
  return request;
}

v1::AddObjectRequest& TownMix::AddNote(v1::WriteBatchRequest& batch, const std::string& receiver) {
  v1::DeliverObjectRequest& delivery = *batch.add_writes()->mutable_deliver_object();
  delivery.set_user(batch.user());
  v1::AddObjectRequest& note = *delivery.mutable_object();
  note.set_user(receiver);
  note.set_type("note");
  note.set_time(++last_number_);
  return note;
}

v1::Request TownMix::NoteRequest(const std::string& user, const std::string& other) {
  if (random_.Chance(0.35)) {
    v1::Request request = Listing(user, "note", random_.Chance(0.5));
    // A friend's shard has none of them.
    if (random_.Chance(0.3)) request.mutable_list_objects()->mutable_viewer()->set_user(other);
    return request;
  }
  // A note that is deleted soon may be one whose delivery is yet to be repeated.
  if (!notes_.empty() && random_.Chance(0.6)) {
    const v1::ObjectId note = notes_.back();
    notes_.pop_back();
    return DeleteObject(note.user(), note.item());
  }
  v1::Request request = Batch(user);
  v1::WriteBatchRequest& batch = *request.mutable_write_batch();
  v1::AddObjectRequest& tick = *batch.add_writes()->mutable_add_object();
  tick.set_user(user);
  tick.set_type("tick");
  tick.set_time(++last_number_);
  v1::AddAssociationRequest& like = *batch.add_writes()->mutable_add_association();
  like.mutable_id1()->set_from_write(1);
  like.set_type("likes");
  like.mutable_id2()->set_user(other);
  if (!posts_.empty() && random_.Chance(0.5)) *like.mutable_id2() = Pick(random_, posts_);
  AddNote(batch, other);
  if (random_.Chance(0.3)) {
    v1::WriteBatchRequest::Precondition& unblocked = *batch.add_preconditions();
    unblocked.mutable_id1()->set_user(user);
    unblocked.set_type("blocks_by");
    unblocked.mutable_id2()->set_user(other);
    unblocked.set_absent(true);
  }
  return request;
}

v1::Request TownMix::ExpiryRequest(const std::string& user, const std::string& other) {
  const Duration now = cluster_.scheduler().Now();
  const int64_t expires =
      (random_.Chance(0.8) ? cluster_.LowestWallMillis(now) : cluster_.HighestWallMillis(now)) +
      static_cast<int64_t>(random_.Below(kLongestLifeMillis));
  v1::Request request;
  switch (random_.Below(6)) {
    case 0:
      request = Post(user, "", ++last_number_);
      request.mutable_add_object()->set_type("story");
      request.mutable_add_object()->set_expires(expires);
      request.mutable_add_object()->add_tags(kTownTag);
      return request;
    case 1:
      request = Link(user, "pokes", other, ++last_number_);
      request.mutable_add_association()->set_expires(expires);
      return request;
    case 2:
      request = Feed(user, kMaxPageRows);
      request.mutable_feed()->add_object_types("story");
      return request;
    case 3:
      request.mutable_list_tagged()->set_tag(kTownTag);
      if (random_.Chance(0.5)) request.mutable_list_tagged()->mutable_viewer()->set_user(user);
      return request;
    case 4:
      return ListLinks(user, random_.Chance(0.5) ? "pokes" : "pokes_by", kMaxPageRows);
    default:
      if (random_.Chance(0.6)) return Listing(user, random_.Chance(0.7) ? "story" : "tick", false);
      request.mutable_count_objects()->set_user(user);
      request.mutable_count_objects()->set_type("story");
      return request;
  }
}

void TownMix::Learn(const Call& call) {
  if (call.request.add_object().type() == "post")
    posts_.push_back(call.response().add_object().id());
  if (call.request.list_objects().type() != "note") return;
  for (const v1::Object& note : call.response().list_objects().objects()) {
    if (random_.Chance(0.5)) notes_.push_back(note.id());
  }
}

}  // namespace kith::sim
