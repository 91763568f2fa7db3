// The commands that read users, objects and associations, and the queries.
#include <algorithm>
#include <array>

#include "base/ids.h"
#include "tools/kith/command.h"
#include "tools/kith/connection.h"
#include "tools/kith/data_arguments.h"
#include "tools/kith/object_display.h"
#include "tools/kith/viewer_arguments.h"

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

Parameter OldestFirstParameter() { return {"--oldest-first", Kind::kFlag, "Reverse the order"}; }
Parameter CeilingParameter() { return {"--at-most N", Kind::kCount, "Count no further than this"}; }

// Fills in the viewer, the conditions and the expansions, where the request has them.
template <typename Request>
Status SetTerms(const Arguments& arguments, Request& request) {
  if constexpr (requires { request.viewer(); }) {
    // These are about their own user's friends, who is then the obvious viewer.
    std::string own_user;
    if constexpr (
        requires { request.user(); } && !requires { request.at_most(); } &&
        !std::is_same_v<Request, v1::ListObjectsRequest>) {
      own_user = request.user();
    }
    if (WantsViewer(arguments) || std::is_same_v<Request, v1::FeedRequest>)
      KITH_RETURN_IF_ERROR(SetViewer(arguments, own_user, *request.mutable_viewer()));
  }
  if constexpr (requires { request.expand(); }) {
    if (HasAny(arguments, ExpandParameters())) SetExpand(arguments, *request.mutable_expand());
  }
  if constexpr (requires { request.where(); })
    return SetConditions(arguments, *request.mutable_where());
  return OkStatus();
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
  if constexpr (requires { request.oldest_first(); })
    request.set_oldest_first(arguments.Has("--oldest-first"));
  if constexpr (requires { request.at_most(); }) {
    if (arguments.Count("--at-most", 1) == 0) return UsageError("--at-most must be at least 1");
    request.set_at_most(arguments.Count("--at-most"));
  }
  KITH_RETURN_IF_ERROR(SetTerms(arguments, request));
  auto response = CallOnce(arguments, std::move(request));
  if (!response.ok()) return WithEndAdvice(response.status(), arguments);
  return response;
}

Record Describe(const v1::Association& association) {
  Record record = {{"id1", FormatEnd(association.id1())},
                   {"type", association.type()},
                   {"id2", FormatEnd(association.id2())},
                   {"from_object", association.id1().item() != kProfileItem},
                   {"to_object", association.id2().item() != kProfileItem},
                   {"time", Time{association.time()}},
                   {"fields", DescribeFields(association.fields())}};
  if (association.expires() != 0) record.emplace_back("expires", Time{association.expires()});
  return record;
}

Record Describe(const ObjectDisplay& display, const v1::Object& object, ObjectDisplay::Form form) {
  return display.Describe(object, form);
}

Record Describe(const ObjectDisplay& display,
                const v1::ListNeighboursResponse::Neighbour& neighbour, ObjectDisplay::Form form) {
  Record record = {{"user", neighbour.association().id2().user()},
                   {"time", Time{neighbour.association().time()}},
                   {"fields", DescribeFields(neighbour.association().fields())}};
  if (!neighbour.has_profile()) return record;
  record.emplace_back("profile", DescribeFields(neighbour.profile().fields()));
  display.AddExpansions(neighbour.profile(), form, record);
  return record;
}

Record Describe(const ObjectDisplay& display, const v1::ThreadResponse::Reply& reply,
                ObjectDisplay::Form form) {
  Record record = display.Describe(reply.object(), form);
  record.emplace_back("parent", FormatObjectId(reply.parent().user(), reply.parent().item()));
  record.emplace_back("depth", reply.depth());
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

template <typename Rows>
List DescribeAll(const ObjectDisplay& display, const Rows& rows, ObjectDisplay::Form form) {
  List list;
  for (const auto& row : rows) list.emplace_back(Describe(display, row, form));
  return list;
}

// As Listing, for rows that are or have objects.
template <typename Rows>
Report ObjectListing(const char* key, const ObjectDisplay& display, const Rows& rows,
                     Columns columns) {
  return {{{key, DescribeAll(display, rows, ObjectDisplay::Form::kJson)}},
          Table(DescribeAll(display, rows, ObjectDisplay::Form::kText),
                display.WithExpansions(std::move(columns)))};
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
Report ObjectPage(const Arguments& arguments, const Response& response) {
  return Page(ObjectListing("objects", {arguments, response.authors()}, response.objects(),
                            {"id", "type", "time", "version", "fields"}),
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
  Report report{{{"count", response.count()}, {"capped", response.capped()}},
                fmt::format("{}\n", response.count())};
  if (response.capped()) report.footnote = "Counting stopped there: there may be more.";
  return Page(std::move(report), response);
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
  const v1::Object& object = response.object();
  const ObjectDisplay display(arguments, response.authors());
  Columns keys = {"id", "type", "time", "version", "audience", "fields"};
  if (!object.visible_to().empty()) keys.emplace_back("visible_to");
  if (object.has_ref()) keys.emplace_back("ref_id");
  if (object.expires() != 0) keys.emplace_back("expires");
  if (!object.sender().empty()) keys.emplace_back("sender");
  return Page({display.Describe(object, ObjectDisplay::Form::kJson),
               Properties(display.Describe(object, ObjectDisplay::Form::kText),
                          display.WithExpansions(std::move(keys)))},
              response);
}

StatusOr<Report> GetObjects(const Arguments& arguments) {
  v1::GetObjectsRequest request;
  for (const std::string& id : arguments.All("OBJECT")) {
    KITH_ASSIGN_OR_RETURN(*request.add_ids(), ParseObject(id));
  }
  KITH_ASSIGN_OR_RETURN(const auto response, Read(arguments, std::move(request)));
  return ObjectPage(arguments, response);
}

StatusOr<Report> ListObjects(const Arguments& arguments) {
  KITH_ASSIGN_OR_RETURN(const auto response,
                        Read(arguments, About<v1::ListObjectsRequest>(arguments)));
  return ObjectPage(arguments, response);
}

StatusOr<Report> CountObjects(const Arguments& arguments) {
  return Count(arguments, About<v1::CountObjectsRequest>(arguments));
}

StatusOr<Report> GetName(const Arguments& arguments) {
  v1::ResolveNamesRequest request;
  request.add_names(arguments.Text("LABEL"));
  request.set_with_objects(arguments.Has("--with-object"));
  KITH_ASSIGN_OR_RETURN(const auto response, Read(arguments, std::move(request)));
  if (response.named().empty())
    return NotFound("nothing has the name {}", Quote(arguments.Text("LABEL")));
  const v1::ResolveNamesResponse::Named& named = response.named(0);
  const std::string id = FormatObjectId(named.id().user(), named.id().item());
  Report report{{{"id", id}, {"user", named.id().user()}}, Printable(id) + '\n'};
  if (named.has_object()) {
    const ObjectDisplay display(arguments, response.authors());
    report.data = display.Describe(named.object(), ObjectDisplay::Form::kJson);
    report.text = Properties(display.Describe(named.object(), ObjectDisplay::Form::kText),
                             display.WithExpansions({"id", "type", "time", "fields"}));
  }
  return Page(std::move(report), response);
}

StatusOr<Report> ListTagged(const Arguments& arguments) {
  v1::ListTaggedRequest request;
  request.set_tag(arguments.Text("LABEL"));
  KITH_ASSIGN_OR_RETURN(const auto response, Read(arguments, std::move(request)));
  return ObjectPage(arguments, response);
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
  Append(arguments.Names("--repost-types"), request.mutable_repost_types());
  if (HasAny(arguments, RankingParameters()))
    KITH_RETURN_IF_ERROR(SetRanking(arguments, *request.mutable_ranking()));
  KITH_ASSIGN_OR_RETURN(const auto response, Read(arguments, std::move(request)));
  const bool plain = !arguments.Has("--fields") && !arguments.Has("--object-types");
  Report report = Page(ObjectListing("items", {arguments, response.authors()}, response.items(),
                                     {"id", "user", "time", plain ? "text" : "fields"}),
                       response);
  report.data.emplace_back("shards_read", response.shards_read());
  return report;
}

StatusOr<Report> Neighbours(const Arguments& arguments) {
  KITH_ASSIGN_OR_RETURN(const auto response,
                        Read(arguments, About<v1::ListNeighboursRequest>(arguments)));
  return Page(ObjectListing("neighbours", {arguments, response.authors()}, response.neighbours(),
                            {"user", "time", "profile"}),
              response);
}

StatusOr<Report> Mutual(const Arguments& arguments) {
  auto request = About<v1::MutualFriendsRequest>(arguments);
  request.set_other(arguments.Text("OTHER"));
  KITH_ASSIGN_OR_RETURN(const auto response, Read(arguments, std::move(request)));
  Report report = Page(UserListing(response.users()), response);
  report.data.emplace_back("count", response.count());
  return report;
}

StatusOr<Report> KnownFollowers(const Arguments& arguments) {
  auto request = About<v1::KnownFollowersRequest>(arguments);
  request.set_other(arguments.Text("OTHER"));
  KITH_ASSIGN_OR_RETURN(const auto response, Read(arguments, std::move(request)));
  Report report = Page(ObjectListing("followers", {arguments, response.authors()},
                                     response.followers(), {"user", "fields"}),
                       response);
  report.data.emplace_back("count", response.count());
  return report;
}

StatusOr<Report> Thread(const Arguments& arguments) {
  v1::ThreadRequest request;
  KITH_ASSIGN_OR_RETURN(*request.mutable_id(), ObjectOf(arguments));
  request.set_type(arguments.Text("TYPE"));
  if (arguments.Has("--height")) request.set_height(arguments.Count("--height"));
  if (arguments.Has("--depth")) request.set_depth(arguments.Count("--depth"));
  KITH_ASSIGN_OR_RETURN(const auto response, Read(arguments, std::move(request)));
  const ObjectDisplay display(arguments, response.authors());
  const char* content = arguments.Has("--fields") ? "fields" : "text";
  constexpr ObjectDisplay::Form kJson = ObjectDisplay::Form::kJson;
  Report report{{{"object", display.Describe(response.object(), kJson)},
                 {"ancestors", DescribeAll(display, response.ancestors(), kJson)},
                 {"replies", DescribeAll(display, response.replies(), kJson)},
                 {"truncated", response.truncated()}}};

  // In text all are one table, from the farthest ancestor on, and an ancestor's depth is negative.
  List rows;
  for (int i = response.ancestors_size(); i >= 0; --i) {
    Record row = display.Describe(i > 0 ? response.ancestors(i - 1) : response.object(),
                                  ObjectDisplay::Form::kText);
    row.emplace_back("depth", -i);
    rows.emplace_back(std::move(row));
  }
  for (const auto& reply : response.replies())
    rows.emplace_back(Describe(display, reply, ObjectDisplay::Form::kText));
  report.text = Table(rows, display.WithExpansions({"depth", "id", "parent", "time", content}));
  if (response.truncated()) report.footnote = "A bound was reached: there may be more.";
  return Page(std::move(report), response);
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
  const Parameters where = ConditionParameters();
  const Parameters objects = fields + ExpandParameters();
  const Parameters ordered = page + where + Parameters{OldestFirstParameter()};
  const Parameters counted = TimeParameters() + where + Parameters{CeilingParameter()};
  const Parameters label = {
      {"LABEL", Kind::kText, "SPACE/VALUE, such as handle/ann", Arity::kRequired}};
  Commands commands = {
      {"user get", "Show a profile", user + objects, GetObject},
      {"object get", "Show an object", Parameters{ObjectParameter()} + objects, GetObject},
      {"object get-many", "Show those of the objects that exist",
       Parameters{ObjectParameter(Arity::kOneOrMore), CursorParameter()} + objects + where,
       GetObjects},
      {"object list", "List a user's objects of one type, newest first",
       user + Parameters{ObjectTypeParameter()} + ordered + TimeParameters() + objects,
       ListObjects},
      {"object count", "Count a user's objects of one type",
       user + Parameters{ObjectTypeParameter()} + counted, CountObjects},
      {"name get", "Show the id of the object that has a name",
       label + Parameters{{"--with-object", Kind::kFlag, "Show the whole object"}} + objects,
       GetName},
      {"tagged", "List the objects that have a tag, newest first",
       label + ordered + TimeParameters() + objects, ListTagged},
      {"association get", "Show those of the associations from A to each B that exist",
       AssociationParameters(Arity::kOneOrMore) + Parameters{CursorParameter()} + fields +
           TimeParameters() + where,
       GetAssociations},
      {"association list", "List the associations from A, newest first",
       ListParameters() + Parameters{{"--position N", Kind::kSerial, "Skip this many rows"}} +
           ordered + TimeParameters() + fields,
       ListAssociations},
      {"count", "Count the associations from A", ListParameters() + counted, CountAssociations},
      {"feed", "Show the posts of a user, its friends and those it follows",
       user + page + TimeParameters() + objects + where + RankingParameters() +
           Parameters{{"--edge-types A,B", Kind::kText,
                       "The edges that lead to authors (friend,follows)", Arity::kAny},
                      {"--object-types A,B", Kind::kText, "What to show (post)", Arity::kAny},
                      {"--repost-types A,B", Kind::kText,
                       "Types that are reposts even if they have fields", Arity::kAny},
                      {"--exclude-own", Kind::kFlag, "Leave out the user's own objects"}},
       Feed},
      {"neighbours", "List a user's neighbours with their profiles",
       user + Parameters{EdgeTypeParameter()} + ordered + objects, Neighbours},
      {"mutual", "List the friends that two users share",
       user + Parameters{UserParameter("OTHER"), EdgeTypeParameter()} + page, Mutual},
      {"known-followers", "List those whom a user follows who follow another",
       user +
           Parameters{UserParameter("OTHER"),
                      {"--type TYPE", Kind::kText, "The edges to use (follows)"}} +
           page + objects,
       KnownFollowers},
      {"suggest", "Suggest friends, most mutual friends first",
       user + Parameters{EdgeTypeParameter(), LimitParameter()}, Suggest},
      {"thread", "Show an object with its ancestors and replies",
       Parameters{ObjectParameter(),
                  {"TYPE", Kind::kText, "The association from a reply to what it answers",
                   Arity::kRequired},
                  {"--height N", Kind::kCount, "Levels of ancestors (32)"},
                  {"--depth N", Kind::kCount, "Levels of replies (32)"},
                  {"--limit N", Kind::kCount, "At most this many of both (100)"},
                  OldestFirstParameter()} +
           objects + where,
       Thread},
  };
  for (Command& command : commands) {
    Parameters viewer = ViewerParameters();
    // These have their own user for a viewer.
    if (std::ranges::count(std::array{"feed", "known-followers", "suggest"}, command.name) > 0)
      std::erase_if(viewer, [](const Parameter& one) { return one.name() == "--visitor"; });
    command.parameters = command.parameters + viewer + Parameters{CriticalParameter()};
  }
  commands.push_back({"user list", "List the user ids in bytewise order", page, ListUsers});
  return commands;
}

}  // namespace kith::command
