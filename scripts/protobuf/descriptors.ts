// proto-loader's file descriptors fall short of protoc's, and Go's protobuf, which grpcurl uses, refuses them.
// This fills in what they lack: imports, full type names, JSON names, and the names of map entries.
import { loadSync, type MessageTypeDefinition } from "@grpc/proto-loader";
import descriptor from "protobufjs/ext/descriptor/index.js";

interface FileDescriptor {
  name: string;
  package: string;
  dependency: string[];
  messageType: MessageDescriptor[];
  service: { method: { inputType: string; outputType: string }[] }[];
}

interface MessageDescriptor {
  name: string;
  field: { name: string; jsonName: string; typeName: string; oneofIndex: number; proto3Optional: boolean }[];
  nestedType: MessageDescriptor[];
  enumType: { name: string }[];
  oneofDecl: { name: string }[];
  options: { mapEntry: boolean } | null;
}

const STRUCT_FILE = "google/protobuf/struct.proto";

/** Each file's `FileDescriptorProto`, as server reflection sends it. */
export function descriptorsOf(paths: string[]): Buffer[] {
  // Every type carries the descriptors of all the files, so one is enough.
  const carrier = loadSync(paths, { keepCase: true })["cleat.v1.Empty"] as MessageTypeDefinition<object, object>;
  return carrier.fileDescriptorProtos.map((bytes) => {
    const file = descriptor.FileDescriptorProto.decode(bytes);
    completeDescriptor(file as unknown as FileDescriptor);
    return Buffer.from(descriptor.FileDescriptorProto.encode(file).finish());
  });
}

function completeDescriptor(file: FileDescriptor): void {
  const isStruct = file.package === "google.protobuf";
  if (isStruct) file.name = STRUCT_FILE;
  const qualify = (typeName: string): string => {
    if (typeName.startsWith(".")) return typeName;
    if (!typeName.startsWith("google.protobuf.")) return `.${file.package}.${typeName}`;
    file.dependency = [STRUCT_FILE];
    return `.${typeName}`;
  };

  const complete = (message: MessageDescriptor): void => {
    for (const field of message.field) {
      // protobufjs has its own copy of struct.proto, with the field names in camel case.
      if (isStruct) field.name = field.name.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`);
      field.jsonName = field.name.replace(/_(.)/g, (_match, letter: string) => letter.toUpperCase());
      if (message.oneofDecl.some(({ name }) => name === `_${field.name}`)) field.proto3Optional = true;
      if (!field.typeName) continue;
      const isNamed = ({ name }: { name: string }): boolean => name === field.typeName;
      const inner = message.nestedType.find(isNamed);
      if (inner?.options?.mapEntry) inner.name += "Entry";
      const nested = inner ?? message.enumType.find(isNamed);
      field.typeName = qualify(nested ? `${message.name}.${nested.name}` : field.typeName);
    }
    message.nestedType.forEach(complete);
  };
  file.messageType.forEach(complete);
  for (const method of file.service.flatMap((service) => service.method)) {
    [method.inputType, method.outputType] = [qualify(method.inputType), qualify(method.outputType)];
  }
}
