#include "kith/views.h"

#include <absl/container/inlined_vector.h>

#include "base/status.h"
#include "base/wire_fields.h"
#include "kith/client.h"

namespace kith {
namespace {

using ObjectViews = absl::InlinedVector<ObjectView, 32>;

// The fields of a map's entry.
constexpr uint32_t kMapKey = 1;
constexpr uint32_t kMapValue = 2;

// Takes the fields of a message in the order in which servers write them, several times as quickly
// as TakeField. A field that is absent, out of order or malformed is not taken, so the caller must
// give whatever is left to TakeField.
class UsualOrder {
 public:
  explicit UsualOrder(std::string_view message)
      : next_(message.data()), end_(message.data() + message.size()) {}

  [[gnu::always_inline]] std::string_view rest() const {
    return {next_, static_cast<size_t>(end_ - next_)};
  }

  template <uint32_t kNumber>
  [[gnu::always_inline]] bool Take(uint64_t& value) {
    const char* after = AfterHeader<kNumber, wire_format::kVarint>(value);
    if (after != nullptr) next_ = after;
    return after != nullptr;
  }

  template <uint32_t kNumber>
  [[gnu::always_inline]] bool Take(std::string_view& bytes) {
    uint64_t length = 0;
    const char* after = AfterHeader<kNumber, wire_format::kBytes>(length);
    if (after == nullptr || length > static_cast<uint64_t>(end_ - after)) return false;
    bytes = {after, length};
    next_ = after + length;
    return true;
  }

 private:
  // Reads the given tag and the varint after it. Null, with `value` unchanged, if they are not
  // next.
  template <uint32_t kNumber, wire_format::WireType kType>
  [[gnu::always_inline]] const char* AfterHeader(uint64_t& value) const {
    constexpr uint32_t kTag = kNumber << wire_format::kTypeBits | kType;
    static_assert(kTag < 0x80, "the tag is one byte");
    if (end_ - next_ < 2 || static_cast<uint8_t>(*next_) != kTag) return nullptr;
    const char* at = next_ + 1;
    uint64_t varint = 0;
    // Unrolled, each length of varint has a branch of its own, which is then well predicted.
#pragma GCC unroll 10
    for (int shift = 0; shift < 64; shift += 7) {
      const auto byte = static_cast<uint8_t>(*at++);
      varint |= uint64_t{byte & 0x7FU} << shift;
      if (byte < 0x80) {
        value = varint;
        return at;
      }
      if (at == end_) break;
    }
    return nullptr;
  }

  const char* next_;
  const char* const end_;
};

// These return false if the message is malformed. Those for the rest of a message take its fields
// in any order, and stay out of line so that the usual path is short.

[[gnu::noinline]] bool ViewRestOfId(std::string_view id, ObjectView& view) {
  while (const std::optional<WireField> field = TakeField(id)) {
    if (field->number == v1::ObjectId::kUserFieldNumber) view.user = field->bytes;
    if (field->number == v1::ObjectId::kItemFieldNumber) view.item = field->value;
  }
  return id.empty();
}

[[gnu::noinline]] bool ViewRestOfObject(std::string_view object, ObjectView& view) {
  while (const std::optional<WireField> field = TakeField(object)) {
    if (field->number == v1::Object::kIdFieldNumber && !ViewRestOfId(field->bytes, view))
      return false;
    if (field->number == v1::Object::kTypeFieldNumber) view.type = field->bytes;
    if (field->number == v1::Object::kTimeFieldNumber)
      view.time = static_cast<int64_t>(field->value);
    if (field->number == v1::Object::kVersionFieldNumber) view.version = field->value;
  }
  return object.empty();
}

bool ViewObject(std::string_view object, ObjectView& view) {
  view.encoded = object;
  UsualOrder usual(object);
  if (std::string_view id; usual.Take<v1::Object::kIdFieldNumber>(id)) {
    UsualOrder parts(id);
    parts.Take<v1::ObjectId::kUserFieldNumber>(view.user);
    parts.Take<v1::ObjectId::kItemFieldNumber>(view.item);
    if (!parts.rest().empty() && !ViewRestOfId(parts.rest(), view)) return false;
  }
  usual.Take<v1::Object::kTypeFieldNumber>(view.type);
  if (uint64_t time = 0; usual.Take<v1::Object::kTimeFieldNumber>(time))
    view.time = static_cast<int64_t>(time);
  usual.Take<v1::Object::kVersionFieldNumber>(view.version);
  for (std::string_view entry; usual.Take<v1::Object::kFieldsFieldNumber>(entry);) continue;
  return usual.rest().empty() || ViewRestOfObject(usual.rest(), view);
}

bool ViewFeed(std::string_view response, ObjectViews& items, FeedView& view) {
  using Feed = v1::FeedResponse;
  const std::optional<WireField> wrapped = TakeField(response);
  if (!wrapped || wrapped->number != v1::Response::kFeedFieldNumber) return false;
  UsualOrder usual(wrapped->bytes);
  for (std::string_view object; usual.Take<Feed::kItemsFieldNumber>(object);) {
    if (!ViewObject(object, items.emplace_back())) return false;
  }
  std::string_view feed = usual.rest();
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

[[gnu::noinline]] void ViewRestOfEntry(std::string_view entry, std::string_view& key,
                                       std::string_view& value) {
  while (const std::optional<WireField> part = TakeField(entry)) {
    if (part->number == kMapKey) key = part->bytes;
    if (part->number == kMapValue) value = part->bytes;
  }
}

// The value of an encoded entry of a map, if its key is `name`.
[[gnu::always_inline]] inline std::optional<std::string_view> ValueIfNamed(std::string_view entry,
                                                                           std::string_view name) {
  std::string_view key;
  std::string_view value;
  UsualOrder usual(entry);
  usual.Take<kMapKey>(key);
  usual.Take<kMapValue>(value);
  if (!usual.rest().empty()) ViewRestOfEntry(usual.rest(), key, value);
  return key == name ? std::optional(value) : std::nullopt;
}

}  // namespace

std::optional<std::string_view> ObjectView::Field(std::string_view name) const {
  UsualOrder usual(encoded);
  std::string_view bytes;
  uint64_t number = 0;
  usual.Take<v1::Object::kIdFieldNumber>(bytes);
  usual.Take<v1::Object::kTypeFieldNumber>(bytes);
  usual.Take<v1::Object::kTimeFieldNumber>(number);
  usual.Take<v1::Object::kVersionFieldNumber>(number);
  while (usual.Take<v1::Object::kFieldsFieldNumber>(bytes)) {
    if (const auto value = ValueIfNamed(bytes, name)) return value;
  }
  for (std::string_view rest = usual.rest();
       const std::optional<WireField> field = TakeField(rest);) {
    if (field->number != v1::Object::kFieldsFieldNumber) continue;
    if (const auto value = ValueIfNamed(field->bytes, name)) return value;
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
