import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { API, SymbolFlags, type Symbol as TypeScriptSymbol } from 'typescript/sync';
import { ROOT, readText } from './files.js';

/** The built package's values and types, with the public members of each class and object type. */
export async function exportSurface(): Promise<string[]> {
  const { name, exports } = JSON.parse(readText('package.json'));
  const lines: string[] = [];
  const api = new API({ cwd: ROOT });
  try {
    for (const [path, files] of Object.entries<{ types?: string; default: string }>(exports)) {
      const prefix = `export ${name}${path.slice(1)}`;
      lines.push(prefix);
      if (!files.types) continue;
      const values = await import(pathToFileURL(join(ROOT, files.default)).href);
      lines.push(...Object.keys(values).map((key) => `${prefix} value ${key}`));
      lines.push(...typesIn(api, join(ROOT, files.types)).map((type) => `${prefix} type ${type}`));
    }
  } finally {
    api.close();
  }
  return lines;
}

function typesIn(api: API, file: string): string[] {
  const program = api.createProgram([file], { strict: true, skipLibCheck: true });
  const { checker } = program.getProject();
  // Those of Error, String and the like come and go with the compiler.
  const isOwn = ({ declarations }: TypeScriptSymbol) =>
    !declarations.some(({ path }) => /lib\.[\w.]+\.d\.ts$|@types/.test(path));
  const module = checker.getSymbolOfSourceFile(file);
  if (!module) throw new Error(`${file} has no exports. Has the package been built?`);
  return checker.getExportsOfModule(module).flatMap((exported) => {
    const symbol = exported.flags & SymbolFlags.Alias ? checker.getAliasedSymbol(exported) : exported;
    if (!(symbol.flags & SymbolFlags.Type)) return [];
    const type = checker.getDeclaredTypeOfSymbol(symbol);
    const members = checker
      .getPropertiesOfType(type)
      .filter(isOwn)
      .map(({ name }) => name.replace(/^__@(\w+)@\d+$/, '[$1]'));
    const choices = type.isUnionType() ? type.getTypes().filter((each) => each.isStringLiteralType()) : [];
    return [
      exported.name,
      ...members.filter((member) => !member.includes('#')).map((member) => `${exported.name}.${member}`),
      ...choices.map(({ value }) => `${exported.name} = ${value}`),
    ];
  });
}
