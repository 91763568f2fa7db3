#include "kith/views.h"

#include <algorithm>

#include <absl/container/inlined_vector.h>

#include "base/status.h"
#include "base/wire_fields.h"
#include "kith/client.h"

namespace kith {
namespace {

using ObjectViews = absl::InlinedVector<ObjectView, 32>;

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
    constexpr uint32_t kTag = wire_format::Tag(kNumber, kType);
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
  view.after_fields = usual.rest();
  for (std::string_view entry; usual.Take<v1::Object::kCountsFieldNumber>(entry);) continue;
  return usual.rest().empty() || ViewRestOfObject(usual.rest(), view);
}

bool ViewNeighbour(std::string_view neighbour, ObjectView& view) {
  using Neighbour = v1::ListNeighboursResponse::Neighbour;
  std::string_view association;
  while (const std::optional<WireField> field = TakeField(neighbour)) {
    if (field->number == Neighbour::kAssociationFieldNumber) association = field->bytes;
    if (field->number == Neighbour::kProfileFieldNumber && !ViewObject(field->bytes, view))
      return false;
  }
  if (!view.encoded.empty()) return neighbour.empty();
  while (const std::optional<WireField> field = TakeField(association)) {
    if (field->number == v1::Association::kId2FieldNumber && !ViewRestOfId(field->bytes, view))
      return false;
  }
  view.item = 0;
  return neighbour.empty() && association.empty();
}

// All these responses number their fields as a feed's does.
bool ViewPage(std::string_view response, uint32_t call, ObjectViews& items, ObjectViews& authors,
              PageView& view) {
  using Feed = v1::FeedResponse;
  const std::optional<WireField> wrapped = TakeField(response);
  if (!wrapped || wrapped->number != call) return false;
  const auto view_item = [&](std::string_view row) {
    return call == v1::Response::kListNeighboursFieldNumber
               ? ViewNeighbour(row, items.emplace_back())
               : ViewObject(row, items.emplace_back());
  };
  std::string_view page = wrapped->bytes;
  while (const std::optional<WireField> field = TakeField(page)) {
    if (field->number == Feed::kItemsFieldNumber && !view_item(field->bytes)) return false;
    if (field->number == Feed::kAuthorsFieldNumber &&
        !ViewObject(field->bytes, authors.emplace_back()))
      return false;
    if (field->number == Feed::kRemoteReadsFieldNumber) view.remote_reads = field->value;
    if (field->number == Feed::kShardsReadFieldNumber) view.shards_read = field->value;
    if (field->number == Feed::kCursorFieldNumber) view.cursor = field->bytes;
  }
  view.items = items;
  view.authors = authors;
  return page.empty() && response.empty();
}

template <typename Value>
[[gnu::noinline]] void ViewRestOfEntry(std::string_view entry, std::string_view& key,
                                       Value& value) {
  while (const std::optional<WireField> part = TakeField(entry)) {
    if (part->number == kMapKeyNumber) key = part->bytes;
    if (part->number != kMapValueNumber) continue;
    if constexpr (std::is_integral_v<Value>) {
      value = part->value;
    } else {
      value = part->bytes;
    }
  }
}

// Sets `value` from an encoded entry of a map, and returns whether its key is `name`.
template <typename Value>
[[gnu::always_inline]] inline bool ViewEntry(std::string_view entry, std::string_view name,
                                             Value& value) {
  std::string_view key;
  value = {};
  UsualOrder usual(entry);
  usual.Take<kMapKeyNumber>(key);
  usual.Take<kMapValueNumber>(value);
  if (!usual.rest().empty()) ViewRestOfEntry(usual.rest(), key, value);
  return key == name;
}

// The value of a key in the map `kNumber`. That is quickest if the map comes next in `usual`.
template <uint32_t kNumber, typename Value>
[[gnu::always_inline]] inline std::optional<Value> FindInMap(UsualOrder& usual,
                                                             std::string_view name) {
  Value value{};
  for (std::string_view entry; usual.Take<kNumber>(entry);) {
    if (ViewEntry(entry, name, value)) return value;
  }
  for (std::string_view rest = usual.rest();
       const std::optional<WireField> field = TakeField(rest);) {
    if (field->number == kNumber && ViewEntry(field->bytes, name, value)) return value;
  }
  return std::nullopt;
}

// An empty one if the message has none.
WireField FieldIn(std::string_view message, uint32_t number) {
  while (const std::optional<WireField> field = TakeField(message)) {
    if (field->number == number) return *field;
  }
  return {};
}

bool HasText(std::string_view message, uint32_t number, std::string_view text) {
  while (const std::optional<WireField> field = TakeField(message)) {
    if (field->number == number && field->bytes == text) return true;
  }
  return false;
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
  return FindInMap<v1::Object::kFieldsFieldNumber, std::string_view>(usual, name);
}

uint64_t ObjectView::Count(std::string_view type) const {
  UsualOrder usual(after_fields);
  return FindInMap<v1::Object::kCountsFieldNumber, uint64_t>(usual, type).value_or(0);
}

bool ObjectView::HasViewerEdge(std::string_view type) const {
  return HasText(after_fields, v1::Object::kViewerEdgesFieldNumber, type);
}

bool ObjectView::HasAuthorEdge(std::string_view type) const {
  return HasText(after_fields, v1::Object::kAuthorEdgesFieldNumber, type);
}

std::optional<ObjectView> ObjectView::Referred() const {
  const WireField field = FieldIn(after_fields, v1::Object::kReferredFieldNumber);
  ObjectView referred;
  return field.is_bytes && ViewObject(field.bytes, referred) ? std::optional(referred)
                                                             : std::nullopt;
}

std::string_view ObjectView::Sender() const {
  return FieldIn(after_fields, v1::Object::kSenderFieldNumber).bytes;
}

int64_t ObjectView::Expires() const {
  return static_cast<int64_t>(FieldIn(after_fields, v1::Object::kExpiresFieldNumber).value);
}

const ObjectView* FeedView::Author(std::string_view user) const {
  const auto found = std::ranges::find(authors, user, &ObjectView::user);
  return found != authors.end() ? &*found : nullptr;
}

void Client::StartForView(v1::Request request, ViewCallback done, Timeout timeout) {
  const uint32_t call = request.call_case();
  Start(std::move(request), timeout,
        [call, done = std::move(done)](const Status& status, absl::string_view encoded) mutable {
          if (!status.ok()) return done(status, {});
          ObjectViews items;
          ObjectViews authors;
          PageView view;
          if (ViewPage({encoded.data(), encoded.size()}, call, items, authors, view))
            return done(status, view);
          done(Internal("the server's reply is malformed, or is to another call"), {});
        });
}

void Client::ReadFeed(v1::FeedRequest request, ViewCallback done, Timeout timeout) {
  StartForView(Wrap(std::move(request)), std::move(done), timeout);
}

void Client::ReadPage(v1::GetObjectRequest request, ViewCallback done, Timeout timeout) {
  StartForView(Wrap(std::move(request)), std::move(done), timeout);
}

void Client::ReadPage(v1::GetObjectsRequest request, ViewCallback done, Timeout timeout) {
  StartForView(Wrap(std::move(request)), std::move(done), timeout);
}

void Client::ReadPage(v1::ListObjectsRequest request, ViewCallback done, Timeout timeout) {
  StartForView(Wrap(std::move(request)), std::move(done), timeout);
}

void Client::ReadPage(v1::ListNeighboursRequest request, ViewCallback done, Timeout timeout) {
  StartForView(Wrap(std::move(request)), std::move(done), timeout);
}

}  // namespace kith
