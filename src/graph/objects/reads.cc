// The reads of one user's objects.
#include "base/wire_fields.h"
#include "calls/checker.h"
#include "calls/handlers.h"
#include "graph/feed/merge.h"
#include "graph/query.h"

namespace kith {

void Check(Checker& check, const v1::GetObjectRequest& call) { check.FieldNames(call.fields()); }

StatusOr<Reading> Serve(const Query& query, const v1::GetObjectRequest& call) {
  const UserView& view = query.view;
  const std::optional<std::string> object = view.EncodedObject(call.id().item());
  if (!object) return NoSuchObject(view.user(), call.id().item());
  std::string body;
  std::string scratch;
  AppendField(body, v1::GetObjectResponse::kObjectFieldNumber,
              WithFields(*object, call.fields(), scratch));
  return Answered{std::move(body)};
}

void Check(Checker& check, const v1::ListObjectsRequest& call) {
  check.ObjectType(call.type());
  check.PageLimit(call.limit());
  check.FieldNames(call.fields());
}

// A feed of one author, read by that author.
StatusOr<Reading> Serve(const Query& query, const v1::ListObjectsRequest& call) {
  const UserView& view = query.view;
  const std::string scope = fmt::format("objects\n{}\n{}", call.user(), call.type());
  KITH_ASSIGN_OR_RETURN(wire::FeedRead read, MakeFeedRead(call, scope));
  read.add_object_types(view.schema().object_type(call.type()));
  FeedMerge merge(query.users, read);
  merge.Add(view.copy());
  std::string body;
  const std::optional<FeedKey> frontier =
      merge.RunToFields(v1::ListObjectsResponse::kObjectsFieldNumber, body);
  if (frontier) {
    AppendField(body, v1::ListObjectsResponse::kCursorFieldNumber, CursorAfter(*frontier, scope));
  }
  return Answered{std::move(body)};
}

void Check(Checker& check, const v1::CountObjectsRequest& call) { check.ObjectType(call.type()); }

StatusOr<Reading> Serve(const Query& query, const v1::CountObjectsRequest& call) {
  const UserView& view = query.view;
  const std::string list = keys::Timeline(view.schema().object_type(call.type()));
  v1::CountObjectsResponse response;
  response.set_count(view.rows().Count(list));
  return Answered{response.SerializeAsString()};
}

}  // namespace kith
