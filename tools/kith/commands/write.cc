// The commands that change users, objects and associations.
#include <absl/strings/numbers.h>
#include <absl/strings/str_split.h>

#include "base/ids.h"
#include "base/limits.h"
#include "calls/calls.h"
#include "calls/schema.h"
#include "tools/kith/command_line.h"
#include "tools/kith/connection.h"
#include "tools/kith/data_arguments.h"
#include "tools/kith/files.h"

namespace kith::command {
namespace {

using Fields = google::protobuf::Map<std::string, std::string>;

// The lines of a batch have this among their arguments.
constexpr char kInBatch[] = "BATCHED";

// A command that is one call. Building it is a step of its own, so that a batch can gather several.
struct Write {
  std::string name;
  std::string summary;
  Parameters parameters;
  Status (*build)(const Arguments&, v1::Request&);
};

Parameters FieldParameters() {
  return {{"FIELDS", Kind::kBytes, "Each NAME=VALUE", Arity::kAny},
          {"--field-file NAME=PATH", Kind::kBytes, "A field whose value is a file's contents",
           Arity::kAny}};
}

Parameter TimeParameter() {
  return {"--time MS", Kind::kTime, "Milliseconds since 1970, or an ISO date (now)"};
}

Parameter AudienceParameter() {
  return {"--audience USER", Kind::kUser, "Show it only to this user; repeat for more",
          Arity::kAny};
}

Parameter VisibleToParameter() {
  return {"--visible-to TYPE", Kind::kText, "Show it only to those with such an edge to its owner"};
}

Parameter ExpiryParameter() {
  return {"--expires TIME", Kind::kTime, "It is gone from then on: milliseconds, or an ISO date"};
}

Parameter LabelParameter(std::string option, std::string help) {
  return {std::move(option) + " SPACE/VALUE", Kind::kText, std::move(help), Arity::kAny};
}

Parameter VersionParameter() {
  return {"--if-version N", Kind::kSerial, "Fail unless the object has this version"};
}

Parameter RequestIdParameter() {
  return {"--request-id ID", Kind::kText, "Repeats with this id take effect once"};
}

Status SetFields(const Arguments& arguments, Fields& fields) {
  for (const bool from_file : {false, true}) {
    for (const std::string& pair : arguments.All(from_file ? "--field-file" : "FIELDS")) {
      const size_t equals = pair.find('=');
      const std::string name = pair.substr(0, equals);
      if (equals == pair.npos || !IsUtf8(name)) {
        return UsageError("a field must be given as NAME={}, not {}", from_file ? "PATH" : "VALUE",
                          Quote(pair));
      }
      if (fields.contains(name)) return UsageError("the field {} is given twice", Quote(name));
      fields[name] = pair.substr(equals + 1);
      if (from_file) {
        KITH_ASSIGN_OR_RETURN(fields[name], ReadFile(fields[name], kMaxObjectBytes));
      }
    }
  }
  return OkStatus();
}

const std::vector<std::string>& Audience(const Arguments& arguments) {
  for (const std::string& user : arguments.All("--audience")) {
    if (user.find(',') != user.npos) {
      Note(fmt::format("{} is taken as one user; repeat --audience for several", Quote(user)));
    }
  }
  return arguments.All("--audience");
}

// In a batch, "@2" is the object that its second write adds.
StatusOr<v1::ObjectId> ParseWritten(const Arguments& arguments, const std::string& text,
                                    std::optional<bool> is_object = {}) {
  v1::ObjectId id;
  if (uint32_t write = 0; arguments.Has(kInBatch) && text.starts_with('@') &&
                          is_object.value_or(true) && absl::SimpleAtoi(text.substr(1), &write)) {
    id.set_from_write(write);
    return id;
  }
  return is_object ? ParseEnd(text, *is_object) : ParseObject(text);
}

// Sets `id` and `if_version`.
template <typename Request>
Status SetObject(const Arguments& arguments, Request& request) {
  if (arguments.Has("--if-version")) request.set_if_version(arguments.Serial("--if-version"));
  KITH_ASSIGN_OR_RETURN(*request.mutable_id(),
                        arguments.Has("USER") ? ObjectOf(arguments)
                                              : ParseWritten(arguments, arguments.Text("OBJECT")));
  return OkStatus();
}

template <typename Request>
Status SetAssociation(const Arguments& arguments, Request& request) {
  request.set_type(arguments.Text("TYPE"));
  KITH_ASSIGN_OR_RETURN(*request.mutable_id1(), ParseWritten(arguments, arguments.Text("A"),
                                                             arguments.Has("--from-object")));
  KITH_ASSIGN_OR_RETURN(*request.mutable_id2(),
                        ParseWritten(arguments, arguments.Text("B"), arguments.Has("--to-object")));
  return OkStatus();
}

Status AddUser(const Arguments& arguments, v1::Request& request) {
  v1::AddUserRequest& call = *request.mutable_add_user();
  call.set_user(arguments.Text("USER"));
  call.set_if_missing(arguments.Has("--if-missing"));
  Append(arguments.All("--name"), call.mutable_names());
  return SetFields(arguments, *call.mutable_fields());
}

Status DeleteUser(const Arguments& arguments, v1::Request& request) {
  request.mutable_delete_user()->set_user(arguments.Text("USER"));
  return OkStatus();
}

Status SetContent(const Arguments& arguments, v1::AddObjectRequest& call) {
  call.set_expires(arguments.Integer("--expires"));
  if (arguments.Has("--goes-with")) {
    KITH_ASSIGN_OR_RETURN(*call.mutable_goes_with(),
                          ParseWritten(arguments, arguments.Text("--goes-with")));
  }
  call.set_type(arguments.Text("TYPE", kPostType));
  if (arguments.Has("--time")) call.set_time(arguments.Integer("--time"));
  if (arguments.Has("TEXT")) (*call.mutable_fields())["text"] = arguments.Text("TEXT");
  Append(Audience(arguments), call.mutable_audience());
  call.set_visible_to(arguments.Text("--visible-to"));
  if (arguments.Has("--ref")) {
    KITH_ASSIGN_OR_RETURN(*call.mutable_ref(), ParseWritten(arguments, arguments.Text("--ref")));
  }
  return SetFields(arguments, *call.mutable_fields());
}

Status AddObject(const Arguments& arguments, v1::Request& request) {
  v1::AddObjectRequest& call = *request.mutable_add_object();
  call.set_user(arguments.Text("USER"));
  if (arguments.Serial("--item", 1) == 0) return UsageError("--item 0 is the profile");
  call.set_item(arguments.Serial("--item"));
  Append(arguments.All("--name"), call.mutable_names());
  Append(arguments.All("--tag"), call.mutable_tags());
  return SetContent(arguments, call);
}

Status DeliverObject(const Arguments& arguments, v1::Request& request) {
  v1::DeliverObjectRequest& call = *request.mutable_deliver_object();
  call.set_user(arguments.Text("USER"));
  call.mutable_object()->set_user(arguments.Text("RECEIVER"));
  return SetContent(arguments, *call.mutable_object());
}

// The commands on names and tags differ only in the list of the request that their labels go to.
template <google::protobuf::RepeatedPtrField<std::string>* (v1::LabelObjectRequest::*kList)()>
Status LabelObject(const Arguments& arguments, v1::Request& request) {
  v1::LabelObjectRequest& call = *request.mutable_label_object();
  Append(arguments.All("LABEL"), (call.*kList)());
  Append(arguments.All("--replaces"), call.mutable_remove_names());
  KITH_ASSIGN_OR_RETURN(*call.mutable_id(), ParseWritten(arguments, arguments.Text("OBJECT")));
  return OkStatus();
}

Status UpdateObject(const Arguments& arguments, v1::Request& request) {
  v1::UpdateObjectRequest& call = *request.mutable_update_object();
  for (const char* option : {"--audience", "--visible-to"}) {
    if (arguments.Has("--public") && arguments.Has(option))
      return UsageError("--public and {} exclude each other", option);
  }
  if (arguments.Has("--public") || arguments.Has("--visible-to"))
    call.set_visible_to(arguments.Text("--visible-to"));
  if (arguments.Has("--public") || arguments.Has("--audience")) {
    Append(Audience(arguments), call.mutable_audience()->mutable_users());
  }
  Append(arguments.All("--remove"), call.mutable_remove_fields());
  KITH_RETURN_IF_ERROR(SetFields(arguments, *call.mutable_set_fields()));
  if (call.set_fields().empty() && call.remove_fields().empty() && !call.has_audience() &&
      !call.has_visible_to()) {
    return UsageError("nothing to change: give NAME=VALUE or --remove NAME");
  }
  return SetObject(arguments, call);
}

Status IncrementField(const Arguments& arguments, v1::Request& request) {
  v1::IncrementFieldRequest& call = *request.mutable_increment_field();
  call.set_field(arguments.Text("FIELD"));
  call.set_delta(arguments.Integer("DELTA", 1));
  return SetObject(arguments, call);
}

Status DeleteObject(const Arguments& arguments, v1::Request& request) {
  return SetObject(arguments, *request.mutable_delete_object());
}

Status Link(const Arguments& arguments, v1::Request& request) {
  v1::AddAssociationRequest& call = *request.mutable_add_association();
  if (arguments.Has("--time")) call.set_time(arguments.Integer("--time"));
  call.set_expires(arguments.Integer("--expires"));
  call.set_create_missing_users(arguments.Has("--create-users"));
  call.set_if_missing(arguments.Has("--if-missing"));
  KITH_RETURN_IF_ERROR(SetFields(arguments, *call.mutable_fields()));
  return SetAssociation(arguments, call);
}

Status Unlink(const Arguments& arguments, v1::Request& request) {
  return SetAssociation(arguments, *request.mutable_delete_association());
}

Status Retype(const Arguments& arguments, v1::Request& request) {
  request.mutable_change_association_type()->set_new_type(arguments.Text("NEW_TYPE"));
  return SetAssociation(arguments, *request.mutable_change_association_type());
}

std::vector<Write> Writes() {
  const Parameters change =
      FieldParameters() +
      Parameters{{"--remove NAME", Kind::kText, "Remove this field", Arity::kAny},
                 VersionParameter(),
                 AudienceParameter(),
                 VisibleToParameter(),
                 {"--public", Kind::kFlag, "Show it to everybody"}};
  const Parameters content =
      FieldParameters() +
      Parameters{
          TimeParameter(),
          AudienceParameter(),
          VisibleToParameter(),
          {"--ref OBJECT", Kind::kBytes, "The object that it reposts, quotes or is about"},
          {"--goes-with OBJECT", Kind::kBytes, "Delete it when that object or user is deleted"},
          ExpiryParameter()};
  const Parameter name = LabelParameter("--name", "Give it this name, which nothing else has");
  const Parameters own = content + Parameters{{"--item N", Kind::kSerial,
                                               "Its number, instead of one of the server's"},
                                              name,
                                              LabelParameter("--tag", "Give it this tag")};
  const Parameters label = {
      {"LABEL", Kind::kText, "SPACE/VALUE, such as handle/ann", Arity::kRequired},
      ObjectParameter()};
  using Label = v1::LabelObjectRequest;
  return {
      {"user add", "Make a user",
       Parameters{
           UserParameter(), {"--if-missing", Kind::kFlag, "Succeed if the user exists"}, name} +
           FieldParameters(),
       AddUser},
      {"user update", "Set and remove fields of a profile", Parameters{UserParameter()} + change,
       UpdateObject},
      {"user rm", "Delete a user, its objects and its edges", {UserParameter()}, DeleteUser},
      {"post", "Add a post, and print its id",
       Parameters{UserParameter(), {"TEXT", Kind::kBytes, "Its words", Arity::kRequired}} + own,
       AddObject},
      {"object add", "Add an object, and print its id",
       Parameters{UserParameter(), ObjectTypeParameter()} + own, AddObject},
      {"deliver", "Add an object to another user's data, and print its id",
       Parameters{UserParameter(), UserParameter("RECEIVER"), ObjectTypeParameter()} + content,
       DeliverObject},
      {"name set", "Give an object a name that nothing else has",
       label + Parameters{LabelParameter("--replaces", "Free this name at the same time")},
       LabelObject<&Label::mutable_add_names>},
      {"name rm", "Free an object's name", label, LabelObject<&Label::mutable_remove_names>},
      {"tag add", "Give an object a tag", label, LabelObject<&Label::mutable_add_tags>},
      {"tag rm", "Take a tag from an object", label, LabelObject<&Label::mutable_remove_tags>},
      {"object update", "Set and remove fields, or change who may see it",
       Parameters{ObjectParameter()} + change, UpdateObject},
      {"object increment",
       "Add to a field that holds an integer, and print the sum",
       {ObjectParameter(),
        {"FIELD", Kind::kText, "The field's name", Arity::kRequired},
        {"DELTA", Kind::kInteger, "What to add (1)"},
        VersionParameter()},
       IncrementField},
      {"object rm", "Delete an object", {ObjectParameter(), VersionParameter()}, DeleteObject},
      {"link", "Add an association and its inverse, or overwrite them",
       AssociationParameters() + FieldParameters() +
           Parameters{TimeParameter(),
                      ExpiryParameter(),
                      {"--create-users", Kind::kFlag, "Make the users that do not exist"},
                      {"--if-missing", Kind::kFlag, "Leave an existing association as it is"}},
       Link},
      {"unlink", "Delete an association and its inverse", AssociationParameters(), Unlink},
      {"retype", "Give an association another type",
       AssociationParameters() +
           Parameters{{"NEW_TYPE", Kind::kText, "The type it is to have", Arity::kRequired}},
       Retype},
  };
}

Report Describe(const v1::Response& response) {
  const auto either = [](const char* key, bool happened, const char* otherwise) {
    return Report{{{key, happened}}, fmt::format("{}\n", happened ? key : otherwise)};
  };
  const auto added = [](const auto& object) {
    const std::string id = FormatObjectId(object.id().user(), object.id().item());
    return Report{{{"id", id}, {"time", Time{object.time()}}}, Printable(id) + '\n'};
  };
  switch (response.call_case()) {
    case v1::Response::kAddUser:
      return either("created", response.add_user().created(), "already there");
    case v1::Response::kAddAssociation:
      return either("created", response.add_association().created(), "already there");
    case v1::Response::kDeleteAssociation:
      return either("deleted", response.delete_association().deleted(), "not there");
    case v1::Response::kChangeAssociationType:
      return either("changed", true, "");
    case v1::Response::kAddObject:
      return added(response.add_object());
    case v1::Response::kDeliverObject:
      return added(response.deliver_object());
    case v1::Response::kLabelObject:
      return {{{"names", ListOf(response.label_object().names())},
               {"tags", ListOf(response.label_object().tags())}}};
    case v1::Response::kUpdateObject:
      return {{{"version", response.update_object().version()}}};
    case v1::Response::kIncrementField: {
      const v1::IncrementFieldResponse& sum = response.increment_field();
      return {{{"value", sum.value()}, {"version", sum.version()}},
              fmt::format("{}\n", sum.value())};
    }
    default:
      return either("deleted", true, "");
  }
}

StatusOr<v1::Response> Send(const Arguments& arguments, v1::Request request) {
  *MutableRequestId(request) = arguments.Text("--request-id");
  const Millis timeout = request.has_delete_user() ? kLongTimeout : kDefaultTimeout;
  StatusOr<v1::Response> response = CallOnce(arguments, std::move(request), timeout);
  if (response.ok()) return response;
  if (!absl::IsDeadlineExceeded(response.status())) {
    return WithEndAdvice(response.status(), arguments);
  }
  return DeadlineExceeded("{}; the write may still take effect", MessageOf(response.status()));
}

// A batch's writes and results have the field names of v1::Request and v1::Response. False if `to`
// has no place for the call that `from` holds.
bool CopyCall(const google::protobuf::Message& from, google::protobuf::Message& to) {
  const auto* source =
      from.GetReflection()->GetOneofFieldDescriptor(from, from.GetDescriptor()->oneof_decl(0));
  const auto* target = source ? to.GetDescriptor()->FindFieldByName(source->name()) : nullptr;
  if (target == nullptr) return false;
  to.GetReflection()
      ->MutableMessage(&to, target)
      ->CopyFrom(from.GetReflection()->GetMessage(from, source));
  return true;
}

Status AddPrecondition(const std::vector<std::string>& words,
                       v1::WriteBatchRequest::Precondition& precondition) {
  const Commands only = {{"require", "", AssociationParameters() + Parameters{{"--absent"}}}};
  KITH_ASSIGN_OR_RETURN(const Invocation invocation, ParseCommandLine(only, words));
  if (invocation.command == nullptr) return InvalidArgument("expected require TYPE A B [--absent]");
  precondition.set_absent(invocation.arguments.Has("--absent"));
  return SetAssociation(invocation.arguments, precondition);
}

Status AddToBatch(std::string_view line, v1::WriteBatchRequest& batch) {
  static const std::vector<Write> kWrites = Writes();
  KITH_ASSIGN_OR_RETURN(const std::vector<std::string> words, SplitWords(line));
  if (words.empty()) return OkStatus();
  if (std::cmp_greater_equal(batch.writes_size(), kMaxBatchWrites)) {
    return InvalidArgument("a batch has at most {} writes", kMaxBatchWrites);
  }
  if (words[0] == "require") return AddPrecondition(words, *batch.add_preconditions());
  const std::string two_words = words.size() > 1 ? words[0] + ' ' + words[1] : "";
  for (const Write& write : kWrites) {
    if (write.name != words[0] && write.name != two_words) continue;
    const Commands only = {{write.name, write.summary, write.parameters}};
    KITH_ASSIGN_OR_RETURN(Invocation invocation, ParseCommandLine(only, words));
    if (invocation.command == nullptr) break;
    KITH_RETURN_IF_ERROR(invocation.arguments.Set({kInBatch, Kind::kText}, {""}));
    v1::Request request;
    KITH_RETURN_IF_ERROR(write.build(invocation.arguments, request));
    if (CopyCall(request, *batch.add_writes())) return OkStatus();
  }
  return InvalidArgument(
      "a batch takes only post, object add|update|increment|rm, user update, link, unlink, retype, "
      "deliver, name set|rm, tag add|rm and require");
}

StatusOr<Report> Batch(const Arguments& arguments) {
  v1::Request request;
  v1::WriteBatchRequest& batch = *request.mutable_write_batch();
  batch.set_user(arguments.Text("USER"));
  KITH_ASSIGN_OR_RETURN(const std::string script,
                        ReadFile(arguments.Text("FILE", "-"), kMaxMessageBytes));
  size_t number = 0;
  for (const absl::string_view line : absl::StrSplit(script, '\n')) {
    KITH_RETURN_IF_ERROR(WithContext(AddToBatch({line.data(), line.size()}, batch),
                                     fmt::format("line {}", ++number)));
  }
  KITH_ASSIGN_OR_RETURN(const v1::Response response, Send(arguments, std::move(request)));
  List results;
  std::string text;
  for (const auto& result : response.write_batch().results()) {
    v1::Response alone;
    CopyCall(result, alone);
    Report report = Describe(alone);
    text += report.text ? *report.text : Properties(report.data);
    results.emplace_back(std::move(report.data));
  }
  return Report{{{"results", std::move(results)}}, text};
}

}  // namespace

Commands WriteCommands() {
  Commands commands;
  for (const Write& write : Writes()) {
    commands.push_back(
        {write.name, write.summary, write.parameters + Parameters{RequestIdParameter()},
         [build = write.build](const Arguments& arguments) -> StatusOr<Report> {
           v1::Request request;
           KITH_RETURN_IF_ERROR(build(arguments, request));
           KITH_ASSIGN_OR_RETURN(const v1::Response response, Send(arguments, std::move(request)));
           Report report = Describe(response);
           if (response.has_label_object()) {
             KITH_ASSIGN_OR_RETURN(const v1::ObjectId id, ObjectOf(arguments));
             report.data.insert(report.data.begin(), {{"id", FormatObjectId(id.user(), id.item())},
                                                      {"user", id.user()}});
           }
           return report;
         }});
  }
  commands.push_back({"batch",
                      "Apply several writes of one user, all or none",
                      {UserParameter(),
                       {"FILE", Kind::kBytes, "A command a line, without `kith` (standard input)"},
                       RequestIdParameter()},
                      Batch});
  return commands;
}

}  // namespace kith::command
