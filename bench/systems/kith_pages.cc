// Home pages on Kith. A reaction is an association from its user to the post, and a page is one
// Feed.
#include <absl/container/flat_hash_map.h>

#include "base/limits.h"
#include "bench/harness/loop.h"
#include "bench/harness/progress.h"
#include "bench/systems/kith_calls.h"
#include "bench/systems/kith_cluster.h"

namespace kith::bench {
namespace {

struct TypePair {
  const char* name;
  const char* inverse;
};

constexpr std::array<TypePair, kReactionKinds> kReactionTypes = {
    TypePair{"likes", "liked_by"}, {"reposts", "reposted_by"}, {"comments_on", "commented_by"}};
constexpr TypePair kMutes{"mutes", ""};
constexpr TypePair kBlocks{"blocks", "blocked_by"};
constexpr char kNameField[] = "name";
constexpr size_t kPageLoadInFlight = 1024;

class KithPages final : public HomePages {
 public:
  KithPages(Client& client, const PageData& data, std::unique_ptr<FeedStore> posts)
      : client_(client),
        data_(data),
        users_(data.feeds().graph().users),
        posts_(std::move(posts)),
        items_(data.feeds().post_count()),
        page_(FeedOf("", data.feeds().options().limit)) {
    for (UserNumber user = 0; user < users_.size(); ++user) numbers_[users_[user]] = user;
    for (const char* type : {kMutes.name, kBlocks.name, kBlocks.inverse})
      page_.mutable_viewer()->add_hide_edges(type);
    v1::Expand& expand = *page_.mutable_expand();
    expand.mutable_author();
    for (const TypePair& type : kReactionTypes) expand.add_counts(type.inverse);
    expand.add_viewer_edges(kReactionTypes[kLike].name);
  }

  Status Load() {
    const Step step("adding names, reactions, mutes and blocks");
    KITH_RETURN_IF_ERROR(AddTypes());
    const auto for_each = [](size_t count, const Operation& operation) {
      return RunAll(count, kPageLoadInFlight, operation);
    };
    KITH_RETURN_IF_ERROR(
        for_each(users_.size(), [&](uint64_t user, Done done) { LearnItems(user, "", 0, done); }));
    KITH_RETURN_IF_ERROR(for_each(users_.size(), [&](uint64_t user, Done done) {
      v1::UpdateObjectRequest profile;
      profile.mutable_id()->set_user(users_[user]);
      (*profile.mutable_set_fields())[kNameField] = PageData::NameOf(user);
      CallForStatus(client_, std::move(profile), done);
    }));
    KITH_RETURN_IF_ERROR(for_each(data_.hidings().size(), [&](uint64_t index, Done done) {
      const Hiding& hiding = data_.hidings()[index];
      CallForStatus(
          client_,
          AboutEdge<v1::AddAssociationRequest>(
              users_[hiding.user], (hiding.is_block ? kBlocks : kMutes).name, users_[hiding.other]),
          done);
    }));
    KITH_RETURN_IF_ERROR(for_each(data_.reactions().size(), [&](uint64_t index, Done done) {
      React(data_.reactions()[index], done);
    }));
    return Settle(client_);
  }

  void Write(Post post, Callback<const Status&> done) override {
    posts_->Write(std::move(post), std::move(done));
  }

  void Like(UserNumber user, uint64_t post, Callback<const Status&> done) override {
    React({user, kLike, post}, std::move(done));
  }

  void Read(UserNumber user, std::vector<PageRow>* rows, ReadDone done) override {
    v1::FeedRequest request = page_;
    request.set_user(users_[user]);
    client_.ReadFeed(std::move(request), [this, rows, done = std::move(done)](
                                             const Status& status, const FeedView& feed) mutable {
      PageSummary summary{.remote_reads = feed.remote_reads};
      for (const ObjectView& item : feed.items) ReadRow(feed, item, summary, rows);
      done(status, summary);
    });
  }

 private:
  Status AddTypes() {
    v1::ExtendSchemaRequest request;
    for (const TypePair& pair : {kReactionTypes[kLike], kReactionTypes[kRepost],
                                 kReactionTypes[kComment], kMutes, kBlocks}) {
      v1::AssociationType& type = *request.mutable_add()->add_association_types();
      type.set_name(pair.name);
      type.set_inverse(pair.inverse);
    }
    return client_.Call(request).status();
  }

  // The server numbers the posts. `known` of the user's have been listed, oldest first.
  void LearnItems(UserNumber user, const std::string& cursor, size_t known, Done done) {
    v1::ListObjectsRequest list;
    list.set_user(users_[user]);
    list.set_type(kPostTypeName);
    list.set_oldest_first(true);
    list.set_limit(kMaxPageRows);
    list.set_cursor(cursor);
    client_.CallBorrowed(
        std::move(list), [=, this](const Status& status, const auto& page) mutable {
          const std::vector<uint64_t> history = data_.feeds().History(user);
          for (const v1::Object& post : page.objects())
            items_[history.at(known++)] = post.id().item();
          page.cursor().empty() ? done(status) : LearnItems(user, page.cursor(), known, done);
        });
  }

  void React(const Reaction& reaction, Callback<const Status&> done) {
    auto edge = AboutEdge<v1::AddAssociationRequest>(users_[reaction.user],
                                                     kReactionTypes[reaction.kind].name,
                                                     users_[data_.feeds().AuthorOf(reaction.post)]);
    edge.mutable_id2()->set_item(items_[reaction.post]);
    CallForStatus(client_, std::move(edge), std::move(done));
  }

  void ReadRow(const FeedView& feed, const ObjectView& item, PageSummary& summary,
               std::vector<PageRow>* rows) const {
    const std::string_view text = item.Field(kTextFieldName).value_or("");
    const ObjectView* author = feed.Author(item.user);
    const std::string_view name = author != nullptr ? author->Field(kNameField).value_or("") : "";
    ReactionCounts counts;
    for (size_t kind = 0; kind < counts.size(); ++kind)
      counts[kind] = item.Count(kReactionTypes[kind].inverse);
    const bool is_liked = item.HasViewerEdge(kReactionTypes[kLike].name);
    summary.Add(text, name, counts, is_liked);
    if (rows == nullptr) return;
    const auto number = numbers_.find(item.user);
    rows->push_back(
        {{number != numbers_.end() ? number->second : UINT32_MAX, item.time, std::string(text)},
         std::string(name),
         counts,
         is_liked});
  }

  Client& client_;
  const PageData& data_;
  const std::vector<std::string>& users_;
  const std::unique_ptr<FeedStore> posts_;
  std::vector<uint64_t> items_;  // By the post's number.
  v1::FeedRequest page_;
  absl::flat_hash_map<std::string_view, UserNumber> numbers_;
};

}  // namespace

StatusOr<std::unique_ptr<HomePages>> KithCluster::LoadPages(const PageData& data) {
  KITH_ASSIGN_OR_RETURN(std::unique_ptr<FeedStore> posts, LoadFeeds(data.feeds()));
  auto store = std::make_unique<KithPages>(*client_, data, std::move(posts));
  KITH_RETURN_IF_ERROR(store->Load());
  return store;
}

}  // namespace kith::bench
