// The commands that read users, objects and associations, and the queries.
#include <algorithm>

#include "base/ids.h"
#include "tools/kith/command.h"
#include "tools/kith/connection.h"
#include "tools/kith/data_arguments.h"

namespace kith::command {
namespace {

Parameter CriticalParameter() {
  return {"--critical", Kind::kFlag, "Read linearizably, from every owner's master"};
}
Parameter LimitParameter() { return {"--limit N", Kind::kCount, "At most this many rows (20)"}; }
Parameter CursorParameter() {
  return {"--cursor C", Kind::kText, "Go on from where an earlier page ended"};
}
Parameter FieldsParameter() {
  return {"--fields A,B", Kind::kText, "Return only these fields", Arity::kAny};
}
Parameter EdgeTypeParameter() { return {"--type TYPE", Kind::kText, "The edges to use (friend)"}; }
Parameters TimeParameters() {
  return {{"--since MS", Kind::kTime, "Only rows of this time or later"},
          {"--until MS", Kind::kEndTime, "Only rows of this time or day, or earlier"}};
}

// Fills in whichever of the options above the request has a field for, and makes the call.
template <typename Request>
StatusOr<ResponseOf<Request>> Read(const Arguments& arguments, Request request) {
  if constexpr (requires { request.critical(); }) request.set_critical(arguments.Has("--critical"));
  if constexpr (requires { request.cursor(); }) request.set_cursor(arguments.Text("--cursor"));
  if constexpr (requires { request.limit(); }) {
    if (arguments.Count("--limit", 1) == 0) return UsageError("--limit must be at least 1");
    request.set_limit(arguments.Count("--limit"));
  }
  if constexpr (requires { request.fields(); }) {
    Append(arguments.Names("--fields"), request.mutable_fields());
  }
  if constexpr (requires { request.time(); }) {
    if (arguments.Has("--since")) request.mutable_time()->set_min(arguments.Integer("--since"));
    if (arguments.Has("--until")) request.mutable_time()->set_max(arguments.Integer("--until"));
  }
  auto response = CallOnce(arguments, std::move(request));
  if (!response.ok()) return WithEndAdvice(response.status(), arguments);
  return response;
}

Record Describe(const google::protobuf::Map<std::string, std::string>& fields) {
  Record record;
  for (const auto& [name, value] : fields) record.emplace_back(name, value);
  std::ranges::sort(record, {}, &Record::value_type::first);
  return record;
}

Record Describe(const v1::Object& object) {
  const auto found = object.fields().find("text");
  const std::string text = found == object.fields().end() ? "" : found->second;
  return {{"id", FormatObjectId(object.id().user(), object.id().item())},
          {"user", object.id().user()},
          {"type", object.type()},
          {"time", Time{object.time()}},
          {"version", object.version()},
          {"text", IsUtf8(text) ? text : Printable(text)},
          {"audience", ListOf(object.audience())},
          {"fields", Describe(object.fields())}};
}

Record Describe(const v1::Association& association) {
  return {{"id1", FormatEnd(association.id1())},
          {"type", association.type()},
          {"id2", FormatEnd(association.id2())},
          {"from_object", association.id1().item() != kProfileItem},
          {"to_object", association.id2().item() != kProfileItem},
          {"time", Time{association.time()}},
          {"fields", Describe(association.fields())}};
}

Record Describe(const v1::ListNeighboursResponse::Neighbour& neighbour) {
  Record record = {{"user", neighbour.association().id2().user()},
                   {"time", Time{neighbour.association().time()}},
                   {"fields", Describe(neighbour.association().fields())}};
  if (neighbour.has_profile())
    record.emplace_back("profile", Describe(neighbour.profile().fields()));
  return record;
}

Record Describe(const v1::SuggestFriendsResponse::Suggestion& suggestion) {
  return {{"user", suggestion.user()}, {"mutual_friends", suggestion.mutual_friends()}};
}

template <typename Rows>
Report Listing(const char* key, const Rows& rows, const std::vector<std::string_view>& columns) {
  List list;
  for (const auto& row : rows) list.emplace_back(Describe(row));
  std::string text = Table(list, columns);
  return {{{key, std::move(list)}}, std::move(text)};
}

// One user id a line.
Report UserListing(const google::protobuf::RepeatedPtrField<std::string>& users) {
  std::string text;
  for (const std::string& user : users) text += Printable(user) + '\n';
  return {{{"users", ListOf(users)}}, text};
}

// Adds what a reply says besides its rows.
template <typename Response>
Report Page(Report report, const Response& response) {
  if constexpr (requires { response.cursor(); }) {
    report.data.emplace_back("cursor", response.cursor());
    if (!response.cursor().empty()) report.footnote = "For more: --cursor " + response.cursor();
  }
  if constexpr (requires { response.remote_reads(); }) {
    report.data.emplace_back("remote_reads", response.remote_reads());
  }
  return report;
}

template <typename Response>
Report ObjectPage(const Response& response) {
  return Page(Listing("objects", response.objects(), {"id", "type", "time", "version", "fields"}),
              response);
}

template <typename Response>
Report AssociationPage(const Response& response) {
  return Page(Listing("associations", response.associations(), {"id2", "time", "fields"}),
              response);
}

template <typename Request>
StatusOr<Report> Count(const Arguments& arguments, Request request) {
  KITH_ASSIGN_OR_RETURN(const auto response, Read(arguments, std::move(request)));
  return Report{{{"count", response.count()}}, fmt::format("{}\n", response.count())};
}

// Sets `user` and `type`.
template <typename Request>
Request About(const Arguments& arguments) {
  Request request;
  request.set_user(arguments.Text("USER"));
  request.set_type(arguments.Text("TYPE", arguments.Text("--type")));
  return request;
}

StatusOr<Report> GetObject(const Arguments& arguments) {
  v1::GetObjectRequest request;
  KITH_ASSIGN_OR_RETURN(*request.mutable_id(), ObjectOf(arguments));
  KITH_ASSIGN_OR_RETURN(const auto response, Read(arguments, std::move(request)));
  const Record object = Describe(response.object());
  return Report{object,
                Properties(object, {"id", "type", "time", "version", "audience", "fields"})};
}

StatusOr<Report> GetObjects(const Arguments& arguments) {
  v1::GetObjectsRequest request;
  for (const std::string& id : arguments.All("OBJECT")) {
    KITH_ASSIGN_OR_RETURN(*request.add_ids(), ParseObject(id));
  }
  KITH_ASSIGN_OR_RETURN(const auto response, Read(arguments, std::move(request)));
  return ObjectPage(response);
}

StatusOr<Report> ListObjects(const Arguments& arguments) {
  KITH_ASSIGN_OR_RETURN(const auto response,
                        Read(arguments, About<v1::ListObjectsRequest>(arguments)));
  return ObjectPage(response);
}

StatusOr<Report> CountObjects(const Arguments& arguments) {
  return Count(arguments, About<v1::CountObjectsRequest>(arguments));
}

StatusOr<Report> ListUsers(const Arguments& arguments) {
  KITH_ASSIGN_OR_RETURN(const auto response, Read(arguments, v1::ListUsersRequest()));
  return Page(UserListing(response.users()), response);
}

StatusOr<Report> GetAssociations(const Arguments& arguments) {
  v1::GetAssociationsRequest request;
  KITH_RETURN_IF_ERROR(SetList(arguments, request));
  for (const std::string& id : arguments.All("B")) {
    KITH_ASSIGN_OR_RETURN(*request.add_id2s(), ParseEnd(id, arguments.Has("--to-object")));
  }
  KITH_ASSIGN_OR_RETURN(const auto response, Read(arguments, std::move(request)));
  return AssociationPage(response);
}

StatusOr<Report> ListAssociations(const Arguments& arguments) {
  v1::ListAssociationsRequest request;
  KITH_RETURN_IF_ERROR(SetList(arguments, request));
  request.set_position(arguments.Serial("--position"));
  KITH_ASSIGN_OR_RETURN(const auto response, Read(arguments, std::move(request)));
  return AssociationPage(response);
}

StatusOr<Report> CountAssociations(const Arguments& arguments) {
  v1::CountAssociationsRequest request;
  KITH_RETURN_IF_ERROR(SetList(arguments, request));
  return Count(arguments, std::move(request));
}

StatusOr<Report> Feed(const Arguments& arguments) {
  v1::FeedRequest request;
  request.set_user(arguments.Text("USER"));
  Append(arguments.Names("--edge-types"), request.mutable_edge_types());
  Append(arguments.Names("--object-types"), request.mutable_object_types());
  request.set_exclude_own(arguments.Has("--exclude-own"));
  KITH_ASSIGN_OR_RETURN(const auto response, Read(arguments, std::move(request)));
  const bool plain = !arguments.Has("--fields") && !arguments.Has("--object-types");
  Report report =
      Page(Listing("items", response.items(), {"id", "user", "time", plain ? "text" : "fields"}),
           response);
  report.data.emplace_back("shards_read", response.shards_read());
  return report;
}

StatusOr<Report> Neighbours(const Arguments& arguments) {
  KITH_ASSIGN_OR_RETURN(const auto response,
                        Read(arguments, About<v1::ListNeighboursRequest>(arguments)));
  return Page(Listing("neighbours", response.neighbours(), {"user", "time", "profile"}), response);
}

StatusOr<Report> Mutual(const Arguments& arguments) {
  auto request = About<v1::MutualFriendsRequest>(arguments);
  request.set_other(arguments.Text("OTHER"));
  KITH_ASSIGN_OR_RETURN(const auto response, Read(arguments, std::move(request)));
  Report report = Page(UserListing(response.users()), response);
  report.data.emplace_back("count", response.count());
  return report;
}

StatusOr<Report> Suggest(const Arguments& arguments) {
  KITH_ASSIGN_OR_RETURN(const auto response,
                        Read(arguments, About<v1::SuggestFriendsRequest>(arguments)));
  Report report =
      Page(Listing("suggestions", response.suggestions(), {"user", "mutual_friends"}), response);
  report.data.emplace_back("approximate", response.approximate());
  if (response.approximate()) report.footnote = "The lists were long: the counts are lower bounds.";
  return report;
}

}  // namespace

Commands ReadCommands() {
  const Parameters user = {UserParameter()};
  const Parameters fields = {FieldsParameter()};
  const Parameters page = {LimitParameter(), CursorParameter()};
  const Parameters rows = page + fields + TimeParameters();
  Commands commands = {
      {"user get", "Show a profile", user + fields, GetObject},
      {"object get", "Show an object", Parameters{ObjectParameter()} + fields, GetObject},
      {"object get-many", "Show those of the objects that exist",
       Parameters{ObjectParameter(Arity::kOneOrMore), CursorParameter()} + fields, GetObjects},
      {"object list", "List a user's objects of one type, newest first",
       user + Parameters{ObjectTypeParameter()} + rows, ListObjects},
      {"object count", "Count a user's objects of one type",
       user + Parameters{ObjectTypeParameter()}, CountObjects},
      {"association get", "Show those of the associations from A to each B that exist",
       AssociationParameters(Arity::kOneOrMore) + Parameters{CursorParameter()} + fields +
           TimeParameters(),
       GetAssociations},
      {"association list", "List the associations from A, newest first",
       ListParameters() + Parameters{{"--position N", Kind::kSerial, "Skip this many rows"}} + rows,
       ListAssociations},
      {"count", "Count the associations from A", ListParameters(), CountAssociations},
      {"feed", "Show the posts of a user, its friends and those it follows",
       user + rows +
           Parameters{{"--edge-types A,B", Kind::kText,
                       "The edges that lead to authors (friend,follows)", Arity::kAny},
                      {"--object-types A,B", Kind::kText, "What to show (post)", Arity::kAny},
                      {"--exclude-own", Kind::kFlag, "Leave out the user's own objects"}},
       Feed},
      {"neighbours", "List a user's neighbours with their profiles",
       user + Parameters{EdgeTypeParameter()} + page + fields, Neighbours},
      {"mutual", "List the friends that two users share",
       user + Parameters{UserParameter("OTHER"), EdgeTypeParameter()} + page, Mutual},
      {"suggest", "Suggest friends, most mutual friends first",
       user + Parameters{EdgeTypeParameter(), LimitParameter()}, Suggest},
  };
  for (Command& command : commands) command.parameters.push_back(CriticalParameter());
  commands.push_back({"user list", "List the user ids in bytewise order", page, ListUsers});
  return commands;
}

}  // namespace kith::command
