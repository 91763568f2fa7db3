#include <algorithm>

#include <absl/container/flat_hash_map.h>

#include "bench/harness/loop.h"
#include "bench/harness/progress.h"
#include "bench/systems/kith_calls.h"
#include "bench/systems/kith_cluster.h"

namespace kith::bench {
namespace {

class KithFeeds final : public FeedStore {
 public:
  KithFeeds(Client& client, const FeedData& data)
      : client_(client), data_(data), users_(data.graph().users) {
    for (UserNumber user = 0; user < users_.size(); ++user) numbers_[users_[user]] = user;
  }

  void Fill(UserNumber user, Done done) {
    v1::CountObjectsRequest request;
    request.set_user(users_[user]);
    request.set_type(kPostTypeName);
    client_.CallBorrowed(std::move(request), [=, this](const Status& status, const auto& held) {
      if (!status.ok()) return done(status);
      v1::WriteBatchRequest writes;
      writes.set_user(users_[user]);
      const std::vector<uint64_t> history = data_.History(user);
      for (uint64_t next = held.count(); next < history.size(); ++next) {
        *writes.add_writes()->mutable_add_object() = Adding(data_.PostAt(history[next]));
      }
      WriteInBatches(client_, std::move(writes), done);
    });
  }

  void Write(Post post, Callback<const Status&> done) override {
    CallForStatus(client_, Adding(std::move(post)), std::move(done));
  }

  void Read(UserNumber user, std::vector<Post>* posts, ReadDone done) override {
    client_.ReadFeed(
        FeedOf(users_[user], data_.options().limit),
        [this, posts, done = std::move(done)](const Status& status, const FeedView& feed) mutable {
          // Each item's text is looked up, so that this client does as much as the peers' clients.
          uint32_t items = 0;
          for (const ObjectView& item : feed.items) {
            const std::optional<std::string_view> text = item.Field(kTextFieldName);
            if (text) ++items;
            if (posts != nullptr)
              posts->push_back({NumberOf(item.user), item.time, std::string(text.value_or(""))});
          }
          done(status, {items, feed.remote_reads, feed.shards_read});
        });
  }

 private:
  v1::AddObjectRequest Adding(Post post) const {
    return NewObject(users_[post.user], kPostTypeName, post.time, std::move(post.text));
  }

  UserNumber NumberOf(std::string_view user) const {
    const auto found = numbers_.find(user);
    return found != numbers_.end() ? found->second : UINT32_MAX;
  }

  Client& client_;
  const FeedData& data_;
  const std::vector<std::string>& users_;
  absl::flat_hash_map<std::string_view, UserNumber> numbers_;
};

}  // namespace

StatusOr<std::unique_ptr<FeedStore>> LoadKithPosts(Client& client, const FeedData& data) {
  // Long histories go a few at a time, so that no call waits behind others until it times out.
  constexpr size_t kMinFillsInFlight = 8, kMaxFillsInFlight = 512, kPostsInFlight = 8192;
  const size_t in_flight = std::clamp(kPostsInFlight / std::max(1U, data.options().posts),
                                      kMinFillsInFlight, kMaxFillsInFlight);
  const Step step("adding posts");
  auto store = std::make_unique<KithFeeds>(client, data);
  KITH_RETURN_IF_ERROR(
      RunAll(data.users(), in_flight, [&](uint64_t user, Done done) { store->Fill(user, done); }));
  KITH_RETURN_IF_ERROR(Settle(client));
  return store;
}

}  // namespace kith::bench
