import { database } from './database';

database.exec('CREATE TABLE IF NOT EXISTS notes (owner TEXT NOT NULL, text TEXT NOT NULL)');

export function notesOf(owner: string): string[] {
  const rows = database.prepare('SELECT text FROM notes WHERE owner = ? ORDER BY rowid').all(owner);
  return rows.map(({ text }) => String(text));
}

export function saveNote(owner: string, text: string): void {
  database.prepare('INSERT INTO notes VALUES (?, ?)').run(owner, text);
}
