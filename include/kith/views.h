// A feed read where it lies in the server's reply, with nothing copied or allocated. That is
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

  // Takes time in proportion to the number of fields.
  std::optional<std::string_view> Field(std::string_view name) const;
};

// As v1::FeedResponse.
struct FeedView {
  std::span<const ObjectView> items;
  uint32_t remote_reads = 0;
  uint32_t shards_read = 0;
  std::string_view cursor;
};

}  // namespace kith
