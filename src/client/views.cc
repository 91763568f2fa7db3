#include "kith/views.h"

#include <absl/container/inlined_vector.h>

#include "base/status.h"
#include "base/wire_fields.h"
#include "kith/client.h"

namespace kith {
namespace {

using ObjectViews = absl::InlinedVector<ObjectView, 32>;

// These return false if the message is malformed.

bool ViewId(std::string_view id, ObjectView& view) {
  while (const std::optional<WireField> field = TakeField(id)) {
    if (field->number == v1::ObjectId::kUserFieldNumber) view.user = field->bytes;
    if (field->number == v1::ObjectId::kItemFieldNumber) view.item = field->value;
  }
  return id.empty();
}

bool ViewObject(std::string_view object, ObjectView& view) {
  view.encoded = object;
  while (const std::optional<WireField> field = TakeField(object)) {
    if (field->number == v1::Object::kIdFieldNumber && !ViewId(field->bytes, view)) return false;
    if (field->number == v1::Object::kTypeFieldNumber) view.type = field->bytes;
    if (field->number == v1::Object::kTimeFieldNumber)
      view.time = static_cast<int64_t>(field->value);
    if (field->number == v1::Object::kVersionFieldNumber) view.version = field->value;
  }
  return object.empty();
}

bool ViewFeed(std::string_view response, ObjectViews& items, FeedView& view) {
  using Feed = v1::FeedResponse;
  const std::optional<WireField> wrapped = TakeField(response);
  if (!wrapped || wrapped->number != v1::Response::kFeedFieldNumber) return false;
  std::string_view feed = wrapped->bytes;
  while (const std::optional<WireField> field = TakeField(feed)) {
    if (field->number == Feed::kItemsFieldNumber && !ViewObject(field->bytes, items.emplace_back()))
      return false;
    if (field->number == Feed::kRemoteReadsFieldNumber) view.remote_reads = field->value;
    if (field->number == Feed::kShardsReadFieldNumber) view.shards_read = field->value;
    if (field->number == Feed::kCursorFieldNumber) view.cursor = field->bytes;
  }
  view.items = items;
  return feed.empty() && response.empty();
}

}  // namespace

std::optional<std::string_view> ObjectView::Field(std::string_view name) const {
  constexpr uint32_t kMapKey = 1;
  constexpr uint32_t kMapValue = 2;
  for (std::string_view object = encoded;
       const std::optional<WireField> field = TakeField(object);) {
    if (field->number != v1::Object::kFieldsFieldNumber) continue;
    std::string_view key;
    std::string_view value;
    for (std::string_view entry = field->bytes;
         const std::optional<WireField> part = TakeField(entry);) {
      if (part->number == kMapKey) key = part->bytes;
      if (part->number == kMapValue) value = part->bytes;
    }
    if (key == name) return value;
  }
  return std::nullopt;
}

void Client::ReadFeed(v1::FeedRequest request,
                      absl::AnyInvocable<void(const absl::Status&, const FeedView&)> done,
                      Timeout timeout) {
  Start(Wrap(std::move(request)), timeout,
        [done = std::move(done)](const Status& status, absl::string_view encoded) mutable {
          if (!status.ok()) return done(status, {});
          ObjectViews items;
          FeedView view;
          if (ViewFeed({encoded.data(), encoded.size()}, items, view)) return done(status, view);
          done(Internal("the server's reply is malformed, or is not a feed"), {});
        });
}

}  // namespace kith
