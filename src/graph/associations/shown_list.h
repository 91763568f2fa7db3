#pragma once

#include <string>
#include <string_view>

#include "graph/showing/pager.h"

namespace kith {

inline ObjectName FarEndOf(const keys::TimedHalf& row) {
  return {row.half.other, row.half.other_item};
}
inline Place PlaceOf(const keys::TimedHalf& row) {
  return {row.time, row.half.other_item, row.half.other};
}

// The associations of one type that start at one object, as a read's viewer sees them. It lasts for
// one run of a handler.
class ShownList {
 public:
  // `fields` is an encoded v1::Association that has nothing else. Returns whether to go on.
  using Visitor = absl::FunctionRef<bool(const keys::TimedHalf& row, std::string_view fields)>;

  ShownList(Presenter& presenter, Pager& pager, const ObjectName& id1, std::string_view type);

  // The rows that a request asks for. `cursor` may be empty.
  StatusOr<RowRange> RangeOf(const v1::TimeRange& time, bool oldest_first, std::string_view cursor,
                             std::string_view scope) const;

  // These two visit nothing if the object is hidden, and give NotFound if its user is, or does not
  // exist. The visitor still has to judge each row's far end. `expected` is as for Sources::Walk.
  Status Walk(RowRange range, size_t expected, Visitor visit);
  // Visits the row to each of `ends`, from the index `next` on, where there is one. That is the
  // index of the end after the one that is being visited.
  Status FindEach(const google::protobuf::RepeatedPtrField<v1::ObjectId>& ends, uint64_t& next,
                  Visitor visit);

  // Appends a row's v1::Association, with the chosen fields.
  void Encode(const keys::TimedHalf& row, std::string_view fields, const FieldChoice& choice,
              std::string& out) const;

 private:
  // False if the list is to look empty.
  StatusOr<bool> Open();

  Presenter& presenter_;
  Pager& pager_;
  const ObjectName id1_;
  const TypeNumber type_;
  std::string common_;  // The encoded id1 and type.
};

}  // namespace kith
