// A page read where it lies in the server's reply, with nothing copied or allocated. That is
// several times as quick as building messages.
#pragma once

#include <cstdint>
#include <optional>
#include <span>
#include <string_view>

namespace kith {

// As v1::Object.
struct ObjectView {
  std::string_view user;
  uint64_t item = 0;
  std::string_view type;
  int64_t time = 0;
  uint64_t version = 0;
  // The whole v1::Object, for ParseFromArray or to pass on.
  std::string_view encoded;

  // These take time in proportion to the number of fields.
  std::optional<std::string_view> Field(std::string_view name) const;
  // What the request's Expand has asked for. A count that it has not is 0.
  uint64_t Count(std::string_view type) const;
  bool HasViewerEdge(std::string_view type) const;
  bool HasAuthorEdge(std::string_view type) const;
  std::optional<ObjectView> Referred() const;
  // Empty, and 0, if it has none.
  std::string_view Sender() const;
  int64_t Expires() const;

  // The end of `encoded`, which has all that follows the fields.
  std::string_view after_fields;
};

// As v1::FeedResponse, or another response that has objects.
struct FeedView {
  // The profile of that user, if `authors` has it.
  const ObjectView* Author(std::string_view user) const;

  std::span<const ObjectView> items;
  std::span<const ObjectView> authors;
  uint32_t remote_reads = 0;
  uint32_t shards_read = 0;
  std::string_view cursor;
};
using PageView = FeedView;

}  // namespace kith
