// BG on Kith. An account is a user, a resource an object and a share a post. An invitation is an
// association of the invitee, and a comment one from the resource to its author.
#include <charconv>

#include "base/limits.h"
#include "bench/harness/loop.h"
#include "bench/harness/progress.h"
#include "bench/systems/kith_calls.h"
#include "bench/systems/kith_cluster.h"

namespace kith::bench {
namespace {

constexpr char kResourceType[] = "resource";
constexpr char kInvitedByType[] = "invited_by";
constexpr char kCommentType[] = "comment";
constexpr char kThumbnailField[] = "thumbnail";
constexpr char kImageField[] = "image";
constexpr size_t kAccountsInFlight = 256;

std::string UserOf(bg::Account account) { return std::to_string(account); }

uint64_t AccountOf(std::string_view user) {
  uint64_t account = 0;
  std::from_chars(user.data(), user.data() + user.size(), account);
  return account;
}

v1::AddObjectRequest Sharing(const bg::Society& society, const bg::Share& share) {
  auto request = NewObject(UserOf(share.author), kPostTypeName, static_cast<int64_t>(share.id),
                           society.Resource(share.author, share.resource));
  for (const bg::Account reader : share.audience) request.add_audience(UserOf(reader));
  return request;
}

v1::ListObjectsRequest ResourcesOf(bg::Account owner, uint32_t limit) {
  v1::ListObjectsRequest request;
  request.set_user(UserOf(owner));
  request.set_type(kResourceType);
  request.set_limit(limit);
  return request;
}

void AddProfile(const ObjectView& profile, const char* picture, bg::Answer& answer) {
  answer.Add(AccountOf(profile.user), profile.Field(kTextFieldName).value_or(""),
             profile.Field(picture).value_or(""));
}

// These read one page into the answer, and give `done` its status and cursor.
using PageDone = Callback<const Status&, std::string_view>;

void ReadRows(Client& client, v1::ListNeighboursRequest call, bg::Answer& answer, PageDone done) {
  client.ReadPage(std::move(call), [&answer, done = std::move(done)](const Status& status,
                                                                     const PageView& page) mutable {
    for (const ObjectView& profile : page.items) AddProfile(profile, kThumbnailField, answer);
    done(status, page.cursor);
  });
}

void ReadRows(Client& client, v1::ListAssociationsRequest call, bg::Answer& answer, PageDone done) {
  client.CallBorrowed(std::move(call), [&answer, done = std::move(done)](const Status& status,
                                                                         const auto& page) mutable {
    for (const auto& row : page.associations())
      answer.Add(AccountOf(row.id2().user()), TextOf(row));
    done(status, page.cursor());
  });
}

Client::ViewCallback AddingObjects(bg::Answer& answer, PageDone done) {
  return [&answer, done = std::move(done)](const Status& status, const PageView& page) mutable {
    for (const ObjectView& row : page.items)
      answer.Add(row.time, row.Field(kTextFieldName).value_or(""));
    done(status, page.cursor);
  };
}

void ReadRows(Client& client, v1::ListObjectsRequest call, bg::Answer& answer, PageDone done) {
  client.ReadPage(std::move(call), AddingObjects(answer, std::move(done)));
}

void ReadRows(Client& client, v1::FeedRequest call, bg::Answer& answer, PageDone done) {
  client.ReadFeed(std::move(call), AddingObjects(answer, std::move(done)));
}

class KithBg final : public bg::Store {
 public:
  KithBg(std::unique_ptr<Client> client, const bg::Society& society)
      : society_(society),
        items_(size_t{society.accounts()} * society.options().resources),
        client_(std::move(client)) {}

  // The server numbers objects. A resource's own number is its time.
  void LearnItems(v1::ListObjectsRequest request, Done done) {
    client_->CallBorrowed(request, [=, this](const Status& status, const auto& page) mutable {
      for (const v1::Object& resource : page.objects()) {
        items_.at(IndexOf(AccountOf(resource.id().user()), resource.time())) = resource.id().item();
      }
      if (page.cursor().empty()) return done(status);
      request.set_cursor(page.cursor());
      LearnItems(request, done);
    });
  }

  void Run(const bg::Request& request, bg::Answer& answer, Finished done) override {
    const std::string owner = UserOf(request.owner);
    switch (request.action) {
      case bg::kViewProfile:
        return ViewProfile(request, answer, std::move(done));
      case bg::kListFriends:
      case bg::kViewRequests: {
        v1::ListNeighboursRequest list;
        list.set_user(owner);
        list.set_type(request.action == bg::kListFriends ? kFriendTypeName : kInvitedByType);
        list.set_limit(kMaxPageRows);
        list.add_fields(kTextFieldName);
        list.add_fields(kThumbnailField);
        return List(std::move(list), answer, std::move(done));
      }
      case bg::kViewResources:
        return List(ResourcesOf(request.owner, society_.options().top), answer, std::move(done));
      case bg::kViewComments: {
        auto list = AboutList<v1::ListAssociationsRequest>(owner, kCommentType);
        list.set_limit(kMaxPageRows);
        return List(OnResource(request, std::move(list)), answer, std::move(done));
      }
      case bg::kViewFeed: {
        v1::FeedRequest feed = FeedOf(owner, society_.options().top);
        feed.set_exclude_own(true);
        return List(std::move(feed), answer, std::move(done));
      }
      default:
        return CallForStatus(*client_, WriteOf(request), std::move(done));
    }
  }

 private:
  size_t IndexOf(size_t owner, size_t resource) const {
    return owner * society_.options().resources + resource;
  }

  template <typename Call>
  Call OnResource(const bg::Request& request, Call call) const {
    call.mutable_id1()->set_item(items_[IndexOf(request.owner, request.resource)]);
    return call;
  }

  v1::Request WriteOf(const bg::Request& request) const {
    v1::Request call;
    const auto edge = [&]<typename Call>(Call* into, const char* type) {
      *into = AboutEdge<Call>(UserOf(request.owner), type, UserOf(request.other));
      if (type == kCommentType) *into = OnResource(request, std::move(*into));
      return into;
    };
    switch (request.action) {
      case bg::kInvite:
        edge(call.mutable_add_association(), kInvitedByType);
        break;
      case bg::kAccept:
        edge(call.mutable_change_association_type(), kInvitedByType)->set_new_type(kFriendTypeName);
        break;
      case bg::kReject:
        edge(call.mutable_delete_association(), kInvitedByType);
        break;
      case bg::kThaw:
        edge(call.mutable_delete_association(), kFriendTypeName);
        break;
      case bg::kPostComment:
        (*edge(call.mutable_add_association(), kCommentType)->mutable_fields())[kTextFieldName] =
            society_.Comment(request.other);
        break;
      case bg::kDeleteComment:
        edge(call.mutable_delete_association(), kCommentType);
        break;
      default:
        *call.mutable_add_object() = Sharing(society_, request.share);
    }
    return call;
  }

  // Follows the cursor until it has `call`'s limit of rows, or all if that is the largest.
  template <typename Call>
  void List(Call call, bg::Answer& answer, Finished done) {
    Call copy = call;
    ReadRows(*client_, std::move(copy), answer,
             [this, call = std::move(call), &answer, done = std::move(done)](
                 const Status& status, std::string_view cursor) mutable {
               const bool enough = call.limit() < kMaxPageRows && answer.ids.size() >= call.limit();
               if (enough || cursor.empty()) return done(status);
               call.set_cursor(std::string(cursor));
               List(std::move(call), answer, std::move(done));
             });
  }

  void ViewProfile(const bg::Request& request, bg::Answer& answer, Finished done) {
    v1::GetObjectRequest profile;
    profile.mutable_id()->set_user(UserOf(request.owner));
    profile.add_fields(kTextFieldName);
    profile.add_fields(kImageField);
    v1::Expand& expand = *profile.mutable_expand();
    expand.add_counts(kFriendTypeName);
    expand.add_counts(kResourceType);
    if (request.other == request.owner) expand.add_counts(kInvitedByType);
    client_->ReadPage(std::move(profile), [&answer, done = std::move(done)](
                                              const Status& status, const PageView& page) mutable {
      for (const ObjectView& object : page.items) {
        AddProfile(object, kImageField, answer);
        answer.friends = object.Count(kFriendTypeName);
        answer.resources = object.Count(kResourceType);
        answer.pending = object.Count(kInvitedByType);
      }
      done(status);
    });
  }

  const bg::Society& society_;
  std::vector<uint64_t> items_;
  const std::unique_ptr<Client> client_;
};

// The society as JSON Lines, so that both kinds of edge are placed in one plan.
std::string SocietyRecords(const bg::Society& society) {
  std::string lines = fmt::format(R"({{"kind":"object_type","name":"{}"}})"
                                  "\n",
                                  kResourceType);
  auto out = std::back_inserter(lines);
  for (const char* type : {kInvitedByType, kCommentType}) {
    fmt::format_to(out, "{{\"kind\":\"association_type\",\"name\":\"{}\"}}\n", type);
  }
  const auto edge = [&](bg::Account from, const char* type, bg::Account to) {
    fmt::format_to(out, "{{\"kind\":\"edge\",\"id1\":\"{}\",\"type\":\"{}\",\"id2\":\"{}\"}}\n",
                   from, type, to);
  };
  for (bg::Account account = 0; account < society.accounts(); ++account) {
    fmt::format_to(out, "{{\"kind\":\"user\",\"id\":\"{}\"}}\n", account);
    for (const bg::Account other : society.FriendsOf(account)) {
      if (account < other) edge(account, kFriendTypeName, other);
    }
    for (const bg::Account page : society.PagesOf(account)) edge(account, kFollowsTypeName, page);
  }
  return lines;
}

v1::WriteBatchRequest BelongingsOf(const bg::Society& society, bg::Account account) {
  v1::WriteBatchRequest writes;
  writes.set_user(UserOf(account));
  v1::UpdateObjectRequest& profile = *writes.add_writes()->mutable_update_object();
  profile.mutable_id()->set_user(writes.user());
  (*profile.mutable_set_fields())[kTextFieldName] = society.Profile(account);
  (*profile.mutable_set_fields())[kThumbnailField] = society.Thumbnail(account);
  (*profile.mutable_set_fields())[kImageField] = society.Image(account);
  for (uint32_t number = 0; number < society.options().resources; ++number) {
    *writes.add_writes()->mutable_add_object() =
        NewObject(writes.user(), kResourceType, number, society.Resource(account, number));
  }
  for (const bg::Share& share : society.SharesOf(account)) {
    *writes.add_writes()->mutable_add_object() = Sharing(society, share);
  }
  return writes;
}

}  // namespace

Status KithCluster::LoadSociety(const bg::Society& society) {
  const Step step("loading");
  KITH_ASSIGN_OR_RETURN(const auto path, scratch_.Write("graph.jsonl", SocietyRecords(society)));
  KITH_RETURN_IF_ERROR(ImportFile(address_, path, /*directed=*/false));
  scratch_.Remove(path);
  KITH_RETURN_IF_ERROR(
      RunAll(society.accounts(), kAccountsInFlight, [&](uint64_t account, Done done) {
        WriteInBatches(*client_, BelongingsOf(society, account), done);
      }));
  return Settle(*client_);
}

StatusOr<std::unique_ptr<bg::Store>> OpenKithBg(const Endpoint& endpoint,
                                                const bg::Society& society) {
  KITH_ASSIGN_OR_RETURN(auto client, ConnectToKith(endpoint.address));
  auto store = std::make_unique<KithBg>(std::move(client), society);
  KITH_RETURN_IF_ERROR(
      RunAll(society.accounts(), kAccountsInFlight, [&](uint64_t account, Done done) {
        store->LearnItems(ResourcesOf(account, kMaxPageRows), done);
      }));
  return store;
}

}  // namespace kith::bench
